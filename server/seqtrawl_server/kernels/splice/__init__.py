"""Spliced alignment, in the stages of BLAT (Kent 2002).

`chains` finds anchors and their chains. `transcripts` aligns DNA along one, with `bands` (one for each exon),
`microexons` and `spliced_dp`; `proteins` aligns a protein, with `boxes` and `codon_dp`. `paths` turns either's result
into a hit, and `model` has the costs.
"""
