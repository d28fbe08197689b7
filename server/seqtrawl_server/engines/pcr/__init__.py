"""`pcr`: every amplicon of a pair of primers."""
