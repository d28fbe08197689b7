"""The web page, the JSON API behind it, and IGV's BLAT request."""
