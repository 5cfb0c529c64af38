"""Private: the file format of saved results."""
