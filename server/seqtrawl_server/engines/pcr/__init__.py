"""`pcr`: every product of a pair of primers."""
