"""Spliced alignment: chains of segments, then one dynamic programme over a band for each exon."""
