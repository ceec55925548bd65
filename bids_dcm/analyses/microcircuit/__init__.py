"""The canonical microcircuit, for M/EEG and LFP."""
