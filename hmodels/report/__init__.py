"""Private: a fit's record in words and tables."""
