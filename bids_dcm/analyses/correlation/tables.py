"""The names of the tables of correlation."""

STEP = "correlation"
PARAMS = "desc-correlation_params"
VALUES = "desc-correlation_values"
BY_CONDITION = "desc-correlationConditions_values"
AVERAGE = "desc-correlation_average"
STATS = "desc-correlation_stats"
MEASURES = {"correlation": "Correlation", "partial": "Partial correlation"}
"""Each measure's title, by its column."""
