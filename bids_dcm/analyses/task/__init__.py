"""DCM for task fMRI: inputs that drive nodes and modulate their connections."""
