"""Everything that knows a path: runs, atlases, covariates and our own derivatives."""
