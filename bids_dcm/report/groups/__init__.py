"""The sections of the group report. Each takes one study's results."""
