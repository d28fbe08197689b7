"""From arrays of hits to what the client asked for: packed columns, or text in some format."""
