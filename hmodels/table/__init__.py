"""Private: convert a user's table to clean columns, and record the kind of each."""
