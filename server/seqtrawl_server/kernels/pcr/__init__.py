"""PCR products from their primers' hits."""
