"""Small helpers that every layer uses: checks of input, fields of records, and tables."""
