"""Multiple alignment by sum of pairs."""
