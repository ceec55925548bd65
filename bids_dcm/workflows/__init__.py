"""The participant and group levels, and one module for each analysis."""
