"""Private: any frame in; clean columns out, each of a recorded kind."""
