"""How a model of directed connections is named, and on which scale it is fitted."""

from dataclasses import dataclass

TESTED = "estimate_tested"
"""The column with the size that a t test saw. In these tables ``estimate`` is PEB's."""
PEB_COLUMNS = {
    "estimate": f"By PEB after model reduction, which pulls it toward 0. Report {TESTED}",
    "sd": "Posterior SD of the estimate",
}
KEYS = ["source", "target", "term"]
"""The columns that name one parameter."""
NAMES = ["matrix", "input", *KEYS, "regressor"]
"""Those, and the ones that only a model of a task or with the user's own regressors has."""


@dataclass(frozen=True, kw_only=True)
class ConnectionModel:
    """``label`` names its step and tables, ``title`` its section, and ``subject`` its findings.

    ``scale`` describes the fitted scale in a sidecar, and ``unit`` on an axis; ``link_unit`` is
    that of a connection between two nodes. A fit that explains less than ``poor_fit`` of its
    ``data`` is poor, and ``advice`` says what to try then. With ``widens_bands``, the group's
    trajectories allow for shapes that the basis lacks. With ``pairs_up``, the two connections of
    a pair are of one kind and have one prior, and findings are on their sum and their difference.
    ``common_keys`` are the entries of a run's sidecar that hold for all runs, and that the group's
    table of fits repeats. With ``tests_mean``, each parameter's mean is tested against 0.
    ``on_time`` is added to the captions of trajectories over time.
    """

    label: str
    title: str
    subject: str
    scale: str
    unit: str
    link_unit: str = "Hz"
    poor_fit: float
    data: str
    advice: str
    widens_bands: bool = False
    pairs_up: bool = False
    tests_mean: bool = False
    on_time: str = ""
    common_keys: tuple[str, ...] = ()

    def table(self, suffix: str) -> str:
        """Return the name of one of its tables."""
        return f"desc-{self.label}_{suffix}"

    def pair_table(self, suffix: str) -> str:
        """Return the name of one of the group's tables of pairs."""
        return f"desc-{self.label}Pairs_{suffix}"
