"""Builds, opens and verifies an index. No other package knows the disk format."""
