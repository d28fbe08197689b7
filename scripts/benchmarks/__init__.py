"""Speed and recall beside other tools, on public data."""
