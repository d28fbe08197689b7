"""Scored search: seeds, extensions, exact Smith-Waterman and E-values."""
