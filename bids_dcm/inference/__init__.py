"""Estimators and likelihoods that know nothing of brains."""
