"""The sizes that seqtrawl refuses to go past."""

# Positions in a shard are 32-bit, and a record's six frames take twice its length.
MAX_RECORD_LETTERS = 2**31 - 2**10

# Under 2^30 letters, suffix sorting takes 4 bytes a letter and not 8.
DEFAULT_SHARD_LETTERS = 2**30 - 2**10

# The parts picked from a 2bit file may overlap: up to so many times the bases that it has room for, or so many letters.
MAX_TWOBIT_COVERAGE, MAX_TWOBIT_REPEATED_LETTERS = 10, 1 << 25

MAX_MATCH_QUERY_LETTERS = 100_000
MAX_SEARCH_QUERY_LETTERS = {"dna": 10_000_000, "protein": 100_000}
MAX_EXHAUSTIVE_QUERY_LETTERS = 100_000
# Hits that are held at once. A scored search and `pcr` need all of a query's; a complete search goes on in parts.
MAX_ALIGNMENTS = 1 << 20

MAX_SPLICE_QUERY_LETTERS = {"dna": 200_000, "protein": 50_000}
# Of one query in a spliced search: the best chains, which are aligned.
MAX_LOCI = 500

# Letters and classes in a motif, once its counted repeats are written out.
MAX_MOTIF_POSITIONS = 1000
MAX_MOTIF_CHARACTERS = 30_000
# Those positions times the letters of one match.
MAX_MOTIF_CELLS = 1 << 24

# Cells of one pass over a pairwise matrix, or over its band: about half a minute.
MAX_ALIGN_CELLS = 1 << 38
# Cells where the whole matrix is held: for a gap function, or for all optimal alignments.
MAX_HELD_CELLS = 1 << 24
# Those cells times both lengths, for a gap function that is not concave.
MAX_GENERAL_STEPS = 1 << 33
MAX_OVERLAP_READ_LETTERS = 200_000
MAX_MSA_SEQUENCES = 5000
MAX_MSA_LETTERS = 20_000

# Of what a daemon is sent. A name is written out once a hit, and a column once a row.
MAX_MESSAGE_BYTES = 64 * 2**20
MAX_BATCH_QUERIES = 1 << 20
MAX_NAME_LETTERS = 4096
MAX_COLUMNS = 100
# One hit of the longest query, drawn.
MAX_REPLY_BYTES = 256 * 2**20
