"""Complete search: every place within k edits."""
