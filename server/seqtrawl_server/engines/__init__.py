"""One engine for each kind of search: a batch of queries in, batches of hits out."""
