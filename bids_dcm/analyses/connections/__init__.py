"""What the models of directed connections share: posteriors, PEB and their figures."""
