"""A result's page and a batch's index. Their words come from the record alone."""
