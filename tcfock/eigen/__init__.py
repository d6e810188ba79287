"""The iterations behind the eigensolvers. They see only an `Operator`."""
