"""Generated from seqtrawl.proto by scripts/make-stubs."""
