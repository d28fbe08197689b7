"""`motif`: every place within k edits of a pattern."""
