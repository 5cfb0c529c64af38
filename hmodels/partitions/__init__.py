"""Private: reduce a Dask frame to the sums that a fit needs."""
