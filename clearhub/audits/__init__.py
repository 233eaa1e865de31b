"""The audit: objects are added to the data, and what comes through makes a table and a page."""
