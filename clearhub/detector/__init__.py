"""What a real detector does to its pixels, besides adding noise. NaN marks those without data."""
