"""A simulated study with planted effects, laid out as fMRIPrep would leave it."""
