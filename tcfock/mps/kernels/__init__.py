"""The compiled two-site sweep. It has its own folder, whose sources stamp the cached code."""
