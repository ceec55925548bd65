"""Finding and reading what users bring."""
