"""The tutorial's task model, and runs simulated by integrators other than the fit's own."""

from pathlib import Path
from typing import Any

import pandas as pd

_REGIONS = ["lvF", "ldF", "rvF", "rdF"]
_SELVES = [f"{region} -> {region}" for region in _REGIONS]
SEMANTIC_MODEL: dict[str, Any] = {
    "connections": ["lvF <-> ldF", "rvF <-> rdF", "lvF <-> rvF", "ldF <-> rdF"],
    "inputs": {"Task": ["Pictures", "Words"]},
    "drives": {"Task": _REGIONS},
    "modulates": {"Pictures": _SELVES, "Words": _SELVES},
    "centre_inputs": True,
    "delays": 3.6,
}


def semantic_run(person: Path) -> dict[str, Any]:
    """Return the arguments of ``fit_task`` for a person's folder of Zeidman et al. (2019)."""

    def read(ending: str) -> pd.DataFrame:
        return pd.read_csv(min(person.glob(f"func/*{ending}.tsv")), sep="\t")

    return SEMANTIC_MODEL | {
        "series": read("stat-mean_timeseries"),
        "tr": 3.6,
        "events": read("events"),
        "confounds": read("confounds_timeseries"),
    }
