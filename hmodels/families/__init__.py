"""Private: a loss for each distribution of the response."""
