"""What the benchmarks and the validation share: simulated studies, and running the app."""
