"""Local alignment search, in the stages of gapped BLAST (Altschul et al. 1997).

`seed_extend` drives them: `seeds` (k-mers), `ungapped_prefilter` (in place of the two-hit rule), `ungapped` (ungapped
HSPs), `gapped_prefilter`, `extension` and `xdrop` (gapped HSPs), `hsp_list`, `composition` and `evalues`. `fasta` and
`exhaustive` are the other two drivers.
"""
