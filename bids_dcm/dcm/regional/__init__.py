"""P-DCM and spectral DCM of single regions."""
