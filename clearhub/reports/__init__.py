"""A result's page, and a batch's index. All that they say of the method comes from the record."""
