"""The sections of a participant's report. Each takes one run's results."""
