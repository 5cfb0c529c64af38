"""Private: from a formula and a table to a design. All use of patsy is here."""
