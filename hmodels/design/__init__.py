"""Private: terms to columns, by coding, centring and bases."""
