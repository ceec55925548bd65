"""Numbers as they lie in a file, before it is known which way round they are."""

from dataclasses import dataclass

from bids_dcm.arrays import Floats

_DEFAULT_PREFIXES = ("V", "Var", "X", "Column")  # as R, MATLAB and spreadsheets number columns
_MOST_VISUAL_AREAS = 8  # up to here, V1, V2 and so on may be names


@dataclass(frozen=True)
class Matrix:
    """Numbers as they lie in a file, and the labels of their columns and rows if they have any.

    ``confounds``, (volumes, regressors), come with SPM's volumes of interest.
    """

    values: Floats
    header: list[str] | None = None
    row_names: list[str] | None = None
    confounds: Floats | None = None

    def transposed(self) -> "Matrix":
        """Swap rows and columns."""
        return Matrix(self.values.T, self.row_names, self.header, self.confounds)

    @property
    def names_columns(self) -> bool:
        """Whether the header says more than a column's place."""
        return self.header is not None and not only_counts(self.header, self.row_names is not None)


def only_counts(header: list[str], any_prefix: bool) -> bool:
    """Whether a header is 0, 1, 2 or 1, 2, 3, bare or behind a prefix that names nothing."""
    prefix = header[0].rstrip("0123456789")
    is_default = prefix in _DEFAULT_PREFIXES and len(header) > _MOST_VISUAL_AREAS
    if prefix and not (any_prefix or is_default):
        return False
    places = [name.removeprefix(prefix).lstrip("0") or "0" for name in header]
    return any(places == [str(start + n) for n in range(len(header))] for start in (0, 1))
