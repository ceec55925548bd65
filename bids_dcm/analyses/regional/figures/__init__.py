"""The regional models' sections of the reports."""
