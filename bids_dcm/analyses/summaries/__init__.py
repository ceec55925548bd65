"""Plain summaries of a run: amplitude, spectral centroid, connectivity and synchrony."""
