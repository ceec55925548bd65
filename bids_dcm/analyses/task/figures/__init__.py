"""Task DCM in the reports."""
