"""Approximate matching of regular expressions (Myers and Miller 1989)."""
