"""Which fits are too poor, or too unfinished, for their evidence to be read."""

from typing import Any

import numpy as np
import pandas as pd

from bids_dcm.analyses.connections.model import ConnectionModel
from bids_dcm.prose import listing

_MOST_NAMED = 30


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
