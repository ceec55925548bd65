"""Every model that takes a device, on the CPU and on a GPU: do they agree, and which is faster?

The data are simulated, so this needs no atlas and no network. It fails if any model disagrees.
"""

import argparse
import sys
import time
from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np

import bids_dcm
from benchmarks.scale import correlated_series
from bids_dcm.arrays import Floats
from bids_dcm.cli.main import guarded
from bids_dcm.study.devices import count_gpus
from bids_dcm.study.resources import threads
from simulations.microcircuit import one_source

_TR = 2.0
_TIMES = 0.004 * np.arange(1, 51)
_CIRCUIT = {"sources": {"S1": "lfp"}, "inputs": ["S1"], "varying": ["S1 -> S1"]}


class Case(NamedTuple):
    """A computation on a named device, and by how much two devices' results may differ."""

    compute: Callable[[str], Floats]
    tolerance: float


def _series(n_regions: int) -> Floats:
    return next(correlated_series(1, 300, n_regions, np.random.default_rng(0)))


def _coupling(n_regions: int, device: str) -> Floats:
    return bids_dcm.fit_coupling(_series(n_regions), _TR, device=device).coupling


def _regional(fit: Callable, device: str, n_regions: int = 100, **options: object) -> Floats:
    return fit(_series(n_regions), _TR, device=device, **options).table["nmse"]


def _network(n_nodes: int, device: str, **options: object) -> Floats:
    return bids_dcm.fit_network(_series(n_nodes), _TR, device=device, **options).table["mean"]


def _eigenvectors(device: str) -> Floats:
    return bids_dcm.leading_eigenvectors(_series(100), _TR, device=device)


def _simulation(device: str) -> Floats:
    return bids_dcm.simulate_pdcm(200, _TR, n_regions=64, device=device).bold


def _microcircuit(device: str) -> Floats:
    data = one_source(np.linspace(-0.3, 0.3, 4), _TIMES, np.random.default_rng(0))
    return bids_dcm.fit_microcircuit(data, _CIRCUIT, axis=_TIMES, device=device).table["mean"]


_SEARCH = {"n_regions": 8, "estimator": "optuna", "trials": 8, "epochs": 4}
CASES = {
    "LEiDA eigenvectors, 100 regions": Case(_eigenvectors, 1e-6),
    "P-DCM, 100 regions": Case(partial(_regional, bids_dcm.fit_pdcm), 1e-3),
    "spDCM, 100 regions": Case(partial(_regional, bids_dcm.fit_spdcm), 1e-3),
    "P-DCM by Optuna, 8 regions": Case(partial(_regional, bids_dcm.fit_pdcm, **_SEARCH), 1e-2),
    "spDCM by Optuna, 8 regions": Case(partial(_regional, bids_dcm.fit_spdcm, **_SEARCH), 1e-2),
    "simulation, 64 regions": Case(_simulation, 1e-3),
    "coupling, 100 regions": Case(partial(_coupling, 100), 1e-2),
    "coupling, 300 regions": Case(partial(_coupling, 300), 1e-2),
    "network, 7 nodes": Case(partial(_network, 7), 1e-2),
    "network, 30 nodes": Case(partial(_network, 30), 1e-2),
    "time-varying network, 4 nodes": Case(partial(_network, 4, windows=3, order=1), 1e-2),
    "microcircuit, 1 source": Case(_microcircuit, 1e-2),
}


def agrees(name: str, case: Case, device: str) -> bool:
    """Print one case's times and its largest difference, and return whether that is allowed."""
    results = []
    seconds = []
    for own in ("cpu", device):
        try:
            case.compute(own)  # loads the kernels
            start = time.perf_counter()
            results.append(np.asarray(case.compute(own)))
        except Exception as error:
            print(f"{name}: FAILED on {own}: {error!r}", flush=True)
            return False
        seconds.append(time.perf_counter() - start)
    difference = np.abs(results[0] - results[1]).max()
    is_allowed = bool(difference <= case.tolerance)
    print(
        f"{name}: {seconds[0]:.2f} s on one core, {seconds[1]:.2f} s on {device}; they differ by "
        f"{difference:.1g} ({'allowed' if is_allowed else 'FAILED, more than'} {case.tolerance:g})",
        flush=True,
    )
    return is_allowed


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--device", default="cuda", help="what the CPU is compared with")
    device = parser.parse_args().device
    if device != "cpu":
        count_gpus(required=True)
    with threads(1):
        verdicts = [agrees(name, case, device) for name, case in CASES.items()]
    return int(not all(verdicts))


if __name__ == "__main__":
    sys.exit(guarded(main))
