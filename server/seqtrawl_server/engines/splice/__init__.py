"""`splice`: transcripts and proteins on a genome."""
