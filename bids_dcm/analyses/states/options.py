"""The options of the analysis of brain states."""

from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path

from bids_dcm.options import BAND, COUNT, FILE, Number, Options, option, require_rising

USUAL_K = 7
"""The number of states that is shown first, as in Olsen et al. (2022)."""


def nearest_to_usual(ks: Iterable[int]) -> int:
    """Return the k that stands in for ``USUAL_K`` among those there are."""
    return min(ks, key=lambda k: abs(k - USUAL_K))


@dataclass(frozen=True, kw_only=True)
class StateOptions(Options):
    """Phases, clustering, and the tests of states."""

    heading = "LEiDA"

    phase_band: tuple[float, float] = option(
        (0.008, 0.09),
        "band-pass filter before the Hilbert transform, in Hz",
        level="participant",
        **BAND,
    )
    k_range: tuple[int, int] = option(
        (2, 20),
        "numbers of states",
        level="group",
        read=Number(int, 2, 100),
        nargs=2,
        metavar=("MIN", "MAX"),
    )
    replicates: int = option(
        200, "random initialisations for each k", level="group", read=COUNT, metavar="N"
    )
    states: Path | None = option(None, "assign to these centroids instead of clustering", **FILE)
    clustering: str = option(
        "diametrical",
        "kmeans is Euclidean, with the classical sign flip",
        choices=("diametrical", "kmeans"),
    )
    templates: tuple[str, ...] = option(
        (),
        f"states to follow across k, as 9 or 11:4 (default: all at k = {USUAL_K})",
        level="group",
        nargs="+",
        metavar="K[:STATE]",
    )
    stability_repeats: int | None = option(
        None,
        "clusterings of 5 replicates each; the paper has 1000 (default: a fifth of --replicates, "
        "at no cost)",
        level="group",
        read=Number(int, 0, 5000),
        metavar="N",
    )
    watson_folds: int = option(
        5,
        "cross-validation folds for the Watson mixture model; 0 turns it off",
        level="group",
        read=Number(int, 0),
        metavar="N",
    )
    dwell_ends: str = option(
        "censor",
        "right-censor or drop the dwell episodes at the ends of a run",
        level="group",
        choices=("censor", "drop"),
    )
    survival_levels: tuple[float, ...] = option(
        (),
        "covariate values for survival curves (default: least, middle, most)",
        level="group",
        read=Number(float, -1e300, 1e300),
        nargs="+",
        metavar="VALUE",
    )
    maxt_permutations: int = option(
        100_000,
        "number of permutations for the max-T test of fractional occupancy",
        level="group",
        read=COUNT,
        metavar="N",
    )

    def __post_init__(self) -> None:
        require_rising("phase_band", self.phase_band)
        require_rising("k_range", self.k_range, may_be_equal=True)

    @property
    def ks(self) -> list[int]:
        """Every k of the range."""
        least, most = self.k_range
        return list(range(least, most + 1))
