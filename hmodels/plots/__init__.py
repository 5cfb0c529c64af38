"""Private: the pictures. Matplotlib is imported only from here."""
