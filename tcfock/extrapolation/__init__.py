"""Limits and error bars from sequences of ever finer states, whichever method found them."""
