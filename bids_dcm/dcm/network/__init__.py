"""Spectral DCM of coupled regions."""
