"""Spliced alignment, in the stages of BLAT (Kent 2002).

`chains` (anchors and their chains), `bands` (one for each exon), `microexons`, `spliced_dp`; `aligning` drives the last
three. `model` has the costs.
"""
