"""Private: tests, intervals and predictions, as functions of a fit's record."""
