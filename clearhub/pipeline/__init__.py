"""From a surveyed channel to its images: the preparation, the tiles, and a method on each."""
