"""The names of the step and the tables of reliability."""

STEP = "retest"
SUMMARY = "desc-retest_summary"
VALUES = "desc-retest_values"
