"""A model of directed connections: its names, its scale, and which of its fits are sound."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from bids_dcm.arrays import Floats
from bids_dcm.prose import listing
from bids_dcm.study.study import Study

TESTED = "estimate_tested"
"""The column with the size that a t test saw. In these tables ``estimate`` is PEB's."""
PEB_COLUMNS: dict[str, str] = {
    "estimate": f"By PEB after model reduction, which pulls it toward 0. Report {TESTED}",
    "sd": "Posterior SD of the estimate",
}
KEYS = ["source", "target", "term"]
"""The columns that name one parameter."""
NAMES = ["matrix", "input", *KEYS, "regressor"]
"""Those, and the ones that only a model of a task or with the user's own regressors has."""
_MOST_NAMED = 30


@dataclass(frozen=True, kw_only=True)
class ConnectionModel:
    """``label`` names its step and tables, and ``title`` its section and findings.

    ``scale`` describes the fitted scale in a sidecar, and ``unit`` on an axis; ``link_unit`` is
    that of a connection between two nodes. A fit that explains less than ``poor_fit`` of its
    ``data`` is poor, and ``advice`` says what to try then. With ``widens_bands``, the group's
    trajectories allow for shapes that the basis lacks. With ``pairs_up``, the two connections of
    a pair are of one kind and have one prior, and findings are on their sum and their difference.
    ``common_keys`` are the entries of a run's sidecar that hold for all runs, and that the group's
    table of fits repeats. With ``tests_mean``, each parameter's mean is tested against 0.
    With ``weighs_by_length``, PEB weighs a run by its length, and not by its own covariance.
    ``on_time`` is added to the captions of trajectories over time.
    """

    label: str
    title: str
    scale: str
    unit: str
    link_unit: str = "Hz"
    poor_fit: float
    data: str
    advice: str
    widens_bands: bool = False
    pairs_up: bool = False
    tests_mean: bool = False
    weighs_by_length: bool = False
    on_time: str = ""
    common_keys: tuple[str, ...] = ()

    def weights(self, study: Study) -> Floats | None:
        """Return the durations by which PEB weighs a study's rows; None for their own precision."""
        return study.durations if self.weighs_by_length else None

    def table(self, suffix: str) -> str:
        """Return the name of one of its tables."""
        return f"desc-{self.label}_{suffix}"

    def pair_table(self, suffix: str) -> str:
        """Return the name of one of the group's tables of pairs."""
        return f"desc-{self.label}Pairs_{suffix}"

    def shared_table(self, suffix: str) -> str:
        """Return the name of one of the group's tables of parameters that all nodes share."""
        return f"desc-{self.label}Shared_{suffix}"


def doubt(model: ConnectionModel, converged: bool, explained_variance: float) -> str:
    """Say what is wrong with a fit, as in "did not converge"; nothing if it is sound."""
    faults = []
    if not converged:
        faults.append("did not converge")
    if not explained_variance >= model.poor_fit:
        faults.append(f"explains under {model.poor_fit:.0%} of the {model.data}")
    return " and ".join(faults)


def doubt_in_sidecar(model: ConnectionModel, about: dict[str, Any]) -> str:
    """Return the ``doubt`` about the fit whose ``_params`` have this sidecar."""
    return doubt(model, about["Converged"], about["ExplainedVariance"])


def doubtful_runs(model: ConnectionModel, fits: pd.DataFrame) -> pd.Series:
    """Return the ``doubt`` about each run of a ``_fits`` table that has one, by scan."""
    rows = fits[["scan", "converged", "explained_variance"]].itertuples(index=False)
    doubts = {scan: doubt(model, converged, explained) for scan, converged, explained in rows}
    return pd.Series({scan: fault for scan, fault in doubts.items() if fault}, dtype=object)


def run_notes(model: ConnectionModel, fault: str, *, varies: bool) -> list[str]:
    """Warn of one run's ``doubt``, and say what to try."""
    if not fault:
        return []
    consequence = ", so it gives no verdict on whether connections change" if varies else ""
    return [f"The {model.label} fit {fault}{consequence}. {model.advice}"]


def group_notes(model: ConnectionModel, fits: pd.DataFrame) -> list[str]:
    """Name the runs whose fits are in doubt, with a sentence for each kind of fault."""
    doubts = doubtful_runs(model, fits)
    notes = [
        f"The {model.label} fit {fault} in {len(runs)} of {len(fits)} runs: "
        f"{listing(runs.index, _MOST_NAMED)}."
        for fault, runs in doubts.groupby(doubts)
    ]
    if notes:
        notes.append(
            f"Poor or unconverged {model.label} fits stay in the tests of parameters. Refit them "
            "as their own reports advise, or see whether a finding holds without those people "
            "(--participant-label)."
        )
    return notes


def without_verdict(evidence: pd.DataFrame, withheld: pd.Series | bool) -> pd.DataFrame:
    """Blank the comparison of models in the ``withheld`` rows. Free energies stay."""
    blanked = evidence.copy()
    rows = np.broadcast_to(withheld, len(evidence))
    blanked.loc[rows, ["log_bayes_factor", "probability"]] = np.nan
    return blanked
