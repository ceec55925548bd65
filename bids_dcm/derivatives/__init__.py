"""Our output: the store of results, and its tables."""
