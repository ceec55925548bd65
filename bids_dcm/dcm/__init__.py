"""Dynamic causal models: a forward model joined to an estimator."""
