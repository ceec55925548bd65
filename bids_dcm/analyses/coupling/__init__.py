"""Undirected coupling between all regions, beside Pearson's correlation."""
