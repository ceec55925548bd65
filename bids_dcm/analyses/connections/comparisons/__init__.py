"""Hypotheses, selection between models, and prediction, for every analysis that uses PEB."""
