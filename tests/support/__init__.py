"""Images and black boxes that the tests share."""
