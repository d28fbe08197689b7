"""What the engines share: batches of queries, arrays of hits, views of shards and scratch memory."""
