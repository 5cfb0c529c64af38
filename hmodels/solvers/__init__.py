"""Private: numerical routines. Arrays in, arrays out; no pandas, no patsy."""
