"""The tutorial's task model, and runs simulated by integrators other than the fit's own."""

from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy.integrate import odeint

from bids_dcm import simulate_pdcm
from bids_dcm.dcm.regional.parameters import PARAMETERS
from bids_dcm.dcm.task.priors import local_priors, matrix_priors
from bids_dcm.dcm.task.structure import build_structure

TR = 2.0  # s
_LEAST_FLOW = 0.01  # times that at rest
_MOST_FLOW = 10.0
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


class Experiment(NamedTuple):
    """Blocks of ``stimulus``, half of them amid ``context``, and a model of their effects."""

    regions: list[str]
    n_volumes: int
    model: dict[str, Any]  # the arguments of ``build_structure``

    @property
    def events(self) -> pd.DataFrame:
        """The events, on whole volumes."""
        end = self.n_volumes * TR
        rows = [(onset, 20.0, "stimulus") for onset in np.arange(10, end - 20, 40)]
        rows += [(onset, 30.0, "context") for onset in np.arange(44, end - 30, 80)]
        return pd.DataFrame(rows, columns=["onset", "duration", "trial_type"])

    def priors(self, model: str) -> pd.DataFrame:
        """List the parameters in the order of a fit's ``table`` and ``local``."""
        structure = build_structure(self.regions, **self.model)
        tables = [matrix_priors(structure, model), local_priors(structure, model)]
        return pd.concat(tables, ignore_index=True)

    def arguments(self, series: np.ndarray) -> dict[str, Any]:
        """Return the arguments of ``fit_task`` for simulated series."""
        named = pd.DataFrame(series, columns=self.regions)
        return self.model | {"series": named, "tr": TR, "events": self.events, "delays": 0}


CHAIN = Experiment(
    regions=["a", "b", "c"],
    n_volumes=200,
    model={
        "connections": ["a <-> b", "b <-> c"],
        "drives": {"stimulus": ["a", "c"]},
        "modulates": {"context": ["a -> b", "c -> c"]},
    },
)


def simulate_task(experiment: Experiment, model: str, truth: np.ndarray) -> np.ndarray:
    """Return noiseless BOLD, (volumes, regions), for parameters in the order of the priors."""
    place = experiment.regions.index
    size = len(experiment.regions)
    fixed, change = np.zeros((2, size, size))
    drive = np.zeros(size)
    factors: dict[str, np.ndarray] = {}
    for row, value in zip(experiment.priors(model).itertuples(), truth, strict=True):
        if row.matrix == "C":
            drive[place(row.target)] = value / 16
        elif row.matrix in ("A", "B"):
            matrix = fixed if row.matrix == "A" else change
            matrix[place(row.target), place(row.source)] = value
        else:
            owners = place(row.region) if row.region else slice(None)
            factors.setdefault(row.parameter, np.ones(size))[owners] = np.exp(value)
    levels = np.zeros((experiment.n_volumes, 2))  # stimulus and context
    for onset, duration, kind in experiment.events.itertuples(index=False):
        levels[round(onset / TR) : round((onset + duration) / TR), int(kind == "context")] = 1
    simulator = _pdcm if model == "pdcm" else _one_state
    return simulator(fixed, change, levels[:, :1] * drive, levels[:, 1:], factors)


def _pdcm(
    fixed: np.ndarray, change: np.ndarray, drive: np.ndarray, context: np.ndarray, factors: dict
) -> np.ndarray:
    """Take Euler steps of 10 ms."""
    values = {parameter.name: parameter.value for parameter in PARAMETERS["pdcm"]}
    values |= {"resting_volume": 4, "state_noise_amplitude": 0, "observation_noise_amplitude": 0}
    for name, factor in factors.items():
        for scaled in ("self_decay", "inhibition") if name == "neuronal_rate" else (name,):
            values[scaled] = values[scaled] * factor
    own = change.diagonal()
    return simulate_pdcm(
        len(drive),
        TR,
        parameters=values,
        connectivity=fixed,
        drive=drive,
        modulators=context,
        modulation={"connectivity": (change - np.diag(own))[None], "self_decay": own[None]},
        step=0.01,
        burn_in=0,
    ).bold


def _one_state(
    fixed: np.ndarray, change: np.ndarray, drive: np.ndarray, context: np.ndarray, factors: dict
) -> np.ndarray:
    """Solve the equations as Stephan et al. (2007) print them, by LSODA; NaN if they run away."""
    transit = 2 * factors["transit_time"]
    decay = 0.64 * factors["signal_decay"]
    epsilon = factors["intravascular_ratio"]

    def rates(states: np.ndarray, _: float, coupling: np.ndarray, driven: np.ndarray) -> np.ndarray:
        x, s, f, v, q = states.reshape(5, -1)
        f = np.clip(f, _LEAST_FLOW, _MOST_FLOW)
        outflow = v ** (1 / 0.32)
        extracted = (1 - 0.6 ** (1 / f)) / 0.4
        signal = x - decay * s - 0.32 * (f - 1)
        balloon = [(f - outflow) / transit, (f * extracted - outflow * q / v) / transit]
        return np.concatenate([coupling @ x + driven, signal, s, *balloon])

    path = [np.repeat([0.0, 0, 1, 1, 1], len(fixed))]
    for driven, level in zip(drive[:-1], context[:-1], strict=True):
        coupling = fixed + level * change
        np.fill_diagonal(coupling, -0.5 * np.exp(coupling.diagonal()))
        path.append(odeint(rates, path[-1], [0, TR], (coupling, driven), rtol=1e-6, atol=1e-7)[1])
        flow = path[-1].reshape(5, -1)[2]
        if flow.min() < _LEAST_FLOW or flow.max() > _MOST_FLOW:
            return np.full(drive.shape, np.nan)
    *_, v, q = np.reshape(path, (len(path), 5, -1)).swapaxes(0, 1)
    k1 = 4.3 * 40.3 * 0.4 * 0.04
    k2 = epsilon * 25 * 0.4 * 0.04
    return 4 * (k1 * (1 - q) + k2 * (1 - q / v) + (1 - epsilon) * (1 - v))
