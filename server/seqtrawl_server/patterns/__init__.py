"""Motifs: from their text to a tree, and from the tree to what the kernels run."""
