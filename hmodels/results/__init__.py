"""Private: what a fit returns. Import the public classes from ``hmodels``."""
