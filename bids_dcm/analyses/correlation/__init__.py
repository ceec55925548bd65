"""Pearson and partial correlation between nodes."""
