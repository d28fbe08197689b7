"""One reader for databases and queries. It uses no numpy, so that the client starts fast."""
