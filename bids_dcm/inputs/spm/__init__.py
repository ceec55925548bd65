"""M/EEG data sets of SPM: a header in a ``.mat``, and the samples in a ``.dat``."""
