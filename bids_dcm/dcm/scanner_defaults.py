"""The scanner that is assumed where none is stated. It can be imported without PyTorch."""

ECHO_TIME = 0.03  # s
FIELD_STRENGTH = 3.0  # T
