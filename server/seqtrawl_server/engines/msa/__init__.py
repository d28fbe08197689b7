"""`msa`: multiple alignment by sum of pairs."""
