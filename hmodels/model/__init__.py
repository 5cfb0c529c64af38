"""Private: a design joined to its data, and the contract that methods meet."""
