"""How an array is cut up: into channels, those into frames and slices, and those into tiles."""
