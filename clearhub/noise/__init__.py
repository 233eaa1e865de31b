"""The noise in the data: its estimation from an image."""
