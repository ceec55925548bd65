"""DCM for task fMRI: known inputs drive regions and modulate their connections."""
