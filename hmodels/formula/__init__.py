"""Private: parse a formula, bind its names to a table, and evaluate its variables."""
