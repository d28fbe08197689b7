"""Exact alignment of two sequences, or of a few. Rows are the query's letters, and columns the target's."""
