"""Private: the shared options of a fit, and the way from them to results."""
