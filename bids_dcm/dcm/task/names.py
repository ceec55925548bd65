"""The names of the task models. They can be imported without PyTorch."""

MODELS = ("onestate", "pdcm", "spm")
DEFAULT_MODEL = "onestate"
