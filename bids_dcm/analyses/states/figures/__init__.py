"""The states' sections of the reports."""
