"""Amplicons from their primers' hits."""
