"""The `seqtrawl.v1` protocol: its generated stubs, and records to and from its messages."""
