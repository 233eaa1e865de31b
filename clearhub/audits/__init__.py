"""The audit of a file, as a table and a page."""
