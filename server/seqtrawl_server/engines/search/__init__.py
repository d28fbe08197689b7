"""`search`: local alignments with E-values. `splice` seeds the same way."""
