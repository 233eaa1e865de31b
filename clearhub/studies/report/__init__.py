"""What a study publishes: an HTML page that works offline, and tables as CSV and LaTeX."""
