"""Coupling between any number of regions: the symmetric limit of spectral DCM."""
