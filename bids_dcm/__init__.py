"""Dynamic causal models and brain states for resting-state fMRI.

The names in ``__all__`` are the public API. They take arrays and data frames; series are
(volumes, regions). They load on first use, which keeps PyTorch out of ``bids-dcm --help``.
"""

from importlib import import_module
from typing import Any

__version__ = "0.2.0"

_HOMES = {
    "fit_pdcm": "dcm.regional.fit",
    "fit_spdcm": "dcm.regional.fit",
    "RegionalFit": "dcm.regional.metrics",
    "fit_coupling": "dcm.coupling.fit",
    "CouplingFit": "dcm.coupling.fit",
    "fit_network": "dcm.network.fit",
    "NetworkFit": "dcm.network.fit",
    "Trajectories": "dcm.trajectories",
    "fit_task": "dcm.task.fit",
    "TaskFit": "dcm.task.fit",
    "fit_microcircuit": "dcm.microcircuit.fit",
    "MicrocircuitFit": "dcm.microcircuit.fit",
    "simulate_pdcm": "dcm.simulation.simulate",
    "Simulation": "dcm.simulation.simulate",
    "leading_eigenvectors": "states.eigenvectors",
    "cluster_states": "states.clustering",
    "States": "states.clustering",
    "cluster_test": "stats.clusters",
    "ClusterTest": "stats.clusters",
    "fit_mixed_model": "stats.mixed",
    "MixedModelFit": "stats.mixed",
    "fit_frailty_cox": "stats.cox",
    "FrailtyCoxFit": "stats.cox",
}
__all__ = list(_HOMES)


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
