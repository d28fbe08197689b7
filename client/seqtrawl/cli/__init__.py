"""The `seqtrawl` command."""
