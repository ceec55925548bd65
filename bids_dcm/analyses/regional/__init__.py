"""P-DCM and spectral DCM for each region."""
