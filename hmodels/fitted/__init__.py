"""Private: the plain record of a fit, which the later rooms read."""
