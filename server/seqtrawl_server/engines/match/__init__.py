"""`match`: every place within k edits."""
