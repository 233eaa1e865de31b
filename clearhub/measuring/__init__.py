"""Numbers read off a result: the means of regions, and error bars."""
