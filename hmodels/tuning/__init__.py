"""Private: choosing a point on a path."""
