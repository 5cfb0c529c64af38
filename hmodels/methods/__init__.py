"""Private: the fit functions, a file per paper. Import them from ``hmodels``."""
