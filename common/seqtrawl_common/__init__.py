"""What every part of seqtrawl shares: sequence files, alphabets, options, hits, errors and limits."""
