"""Private: the record of a fit, with a cache of the values derived from it."""
