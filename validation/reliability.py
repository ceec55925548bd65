"""Split-half and retest reliability on real data, and contraction by scan length and TR."""

from pathlib import Path

import numpy as np
import pandas as pd

from bids_dcm import cluster_states, fit_network, fit_pdcm, leading_eigenvectors, simulate_pdcm
from bids_dcm.dcm.regional.parameters import PARAMETERS, UNINFORMED_CONTRACTION
from bids_dcm.inputs.regions import describe
from bids_dcm.states.sequences import assign_states, state_counts
from validation.tools import markdown

_SHOWN = (
    "self_decay",
    "transit_time",
    "viscoelastic_time",
    "state_noise_exponent",
    "observation_noise_amplitude",
)


def _measures(
    runs: list[pd.DataFrame], tr: float, band: tuple[float, float] | None
) -> dict[str, np.ndarray]:
    """Each measure as (runs, values)."""
    fits = [fit_pdcm(run, tr).table for run in runs]
    measures = {
        p.name: np.array([p.fitted_scale(fit[p.name]) for fit in fits])
        for p in PARAMETERS["pdcm"]
        if p.name in _SHOWN
    }
    lobes = describe(list(runs[0].columns))["network"]
    networks = [
        fit_network((100 * run / run.mean()).T.groupby(lobes).mean().T, tr).table for run in runs
    ]
    measures["connections between lobes"] = np.array(
        [fit.query("source != target")["mean"] for fit in networks]
    )
    vectors = [leading_eigenvectors(run, tr, band=band) for run in runs]
    states = cluster_states(np.vstack(vectors), 7, replicates=20).centroids
    return measures | {
        "occurrence, k = 7": np.array(
            [state_counts(assign_states(v, states), 7) / len(v) for v in vectors]
        )
    }


def _agreement(values: np.ndarray) -> list[float]:
    """Runs come in pairs: the correlation over all values, and with each one's mean taken out."""
    first, second = values[::2], values[1::2]
    return [
        np.corrcoef(a.ravel(), b.ravel())[0, 1]
        for a, b in ((first, second), (first - first.mean(0), second - second.mean(0)))
    ]


def _informed() -> pd.DataFrame:
    rows = {}
    for minutes, tr, high in (
        (7, 2.0, 0.08),
        (5, 2.0, None),
        (10, 2.0, None),
        (10, 0.8, None),
        (30, 0.8, None),
        (60, 0.8, None),
    ):
        bold = simulate_pdcm(
            int(60 * minutes / tr),
            tr,
            n_regions=64,
            parameters={"observation_noise_amplitude": 0.03},
        ).bold
        fit = fit_pdcm(bold, tr, fit_band=high and (0.01, high)).table
        contraction = fit.filter(regex="^(?!.*noise).*_contraction").median()
        names = contraction.index[contraction >= UNINFORMED_CONTRACTION].str.removesuffix(
            "_contraction"
        )
        rows[f"{minutes} min, TR {tr:g} s" + (f", to {high} Hz" if high else "")] = [
            fit["effective_parameters"].median(),
            ", ".join(f"`{n}`" for n in names) or "none",
        ]
    return pd.DataFrame(rows, ["Effective parameters, of 14", "Informed, noise aside"]).T


def section(data: Path) -> str:
    """Both data sets are small, so these correlations are rough."""
    hcp = [
        pd.read_csv(path, sep="\t") for path in sorted(data.glob("data/hcp_aal2/sub-*/func/*.tsv"))
    ]
    retest = [
        pd.read_csv(path, sep="\t")
        for path in sorted(data.glob("data/psilocybin_aal90/sub-*/ses-*pre/func/*.tsv"))
    ]
    sets = {
        "HCP halves": _measures(
            [half for run in hcp for half in (run[:600], run[600:])], 0.72, (0.008, 0.09)
        ),
        "Retest": _measures(retest, 3.0, None),
    }
    columns = {
        f"{title}: {kind}": {name: _agreement(values)[n] for name, values in measures.items()}
        for title, measures in sets.items()
        for n, kind in enumerate(("all", "people"))
    }
    intro = (
        "Correlations between the halves of an unfiltered HCP run (7 people, 7 minutes each), "
        'and between two drug-free, band-passed scans of 5 minutes (9 people). "All" is over '
        'people and regions; "people" takes out each region\'s mean, leaving what tells people '
        "apart. Parameters are those of P-DCM."
    )
    return (
        f"{intro}\n\n{markdown(pd.DataFrame(columns))}\n\nWhat one simulated scan informs, by a "
        f"median contraction of at least {UNINFORMED_CONTRACTION}:\n\n{markdown(_informed(), 1)}"
    )
