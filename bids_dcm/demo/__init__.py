"""A small simulated study with planted effects."""
