"""The names of the step and the tables of the user's measures."""

STEP = "measures"
VALUES = "desc-measures_values"
STATS = "desc-measures_stats"
