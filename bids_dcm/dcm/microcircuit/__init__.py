"""The canonical microcircuit, for evoked responses and cross-spectra."""
