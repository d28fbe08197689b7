"""`align`: exact pairwise alignment."""
