"""The failures that users meet. Each message gives the cause and, where there is one, a remedy."""


class InputError(ValueError):
    """A file, option or array cannot be used as it is."""


class RunExcludedError(InputError):
    """A readable run fails a quality rule that the user set, and is left out by design."""


class NotEstimableError(InputError):
    """The data are valid but cannot answer the question, as with a constant covariate."""


def explain(error: BaseException) -> str:
    """Give the cause and the remedy of any error."""
    if isinstance(error, InputError):
        return str(error)
    if isinstance(error, MemoryError):
        return "Out of memory. Lower --nprocs, or ask for more memory."
    if isinstance(error, OSError) and error.strerror:
        return (
            f"{error.filename}: {error.strerror}. Check free space and permissions, and run again."
        )
    return f"Unexpected {type(error).__name__}: {error}. Run again with -v, and please report it."
