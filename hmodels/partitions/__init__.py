"""Private: reduce a Dask frame to the sums that least squares needs."""
