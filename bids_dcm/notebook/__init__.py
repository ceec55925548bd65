"""The group level from Python: stored results, tests of any numbers, and PEB."""
