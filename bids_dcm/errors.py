"""The failures that users meet. Each message gives the cause and, where there is one, a remedy."""


class InputError(ValueError):
    """A file, option or array cannot be used as it is."""


class RunExcludedError(InputError):
    """A readable run fails a quality rule that the user set, and is left out by design."""


class NotEstimableError(InputError):
    """The data are valid but cannot answer the question, as with a constant covariate."""
