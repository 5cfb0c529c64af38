"""Standard errors and tests of a fit's coefficients and terms."""
