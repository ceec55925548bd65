"""Forward equations and priors, which know nothing of estimators."""
