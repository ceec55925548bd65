"""The options of ``bids-dcm``. Each sets the field of :class:`Settings` that has its name."""

import argparse
import math
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from bids_dcm.settings import ANALYSES, BUILT_IN_ATLASES


@dataclass(frozen=True)
class Number:
    """Reads a number within limits."""

    kind: type
    low: float = -math.inf
    high: float = math.inf

    def __call__(self, text: str) -> Any:
        try:
            value = self.kind(text)
        except ValueError:
            value = math.nan
        if not self.low <= value <= self.high:
            limits = f" from {self.low:g}" * (self.low > -math.inf) + f" to {self.high:g}" * (
                self.high < math.inf
            )
            noun = "a whole number" if self.kind is int else "a number"
            raise argparse.ArgumentTypeError(f"{text!r} is not {noun}{limits}")
        return value


def dummy_scans(text: str) -> int | str:
    """Read "auto" or a count."""
    return text if text == "auto" else Number(int, 0)(text)


def path(text: str) -> Path:
    """Make a path absolute, so that saved settings and other processes find it."""
    given = Path(text).expanduser()
    # DataLad links a file to a name that says nothing, so only its folder is resolved.
    return given.resolve() if given.is_dir() else given.parent.resolve() / given.name


def name_or_path(text: str) -> str:
    """Leave a name alone, and make the path of a file absolute."""
    return str(path(text)) if "." in text or "/" in text else text


def option(help: str, kind: Callable = str, *aliases: str, **details: Any) -> dict[str, Any]:
    """Describe an option that takes a value."""
    return {"help": help, "type": kind, "aliases": aliases, **details}


def switch(help: str, *aliases: str) -> dict[str, Any]:
    """Describe an option that takes none."""
    return {"help": help, "action": "store_true", "aliases": aliases}


_LABELS: dict[str, Any] = {"nargs": "+", "action": "extend", "metavar": "LABEL"}
_NAMES: dict[str, Any] = _LABELS | {"metavar": "NAME"}
_BAND: dict[str, Any] = {"nargs": 2, "metavar": ("LOW", "HIGH")}
_SHARE, _COUNT, _POSITIVE = Number(float, 0, 1), Number(int, 1, 10**7), Number(float, 0)

OPTIONS: dict[str, dict[str, dict[str, Any]]] = {
    "Selection": {
        "participant_label": option("people to take, with or without sub-", **_LABELS),
        "session_label": option("sessions to take", str, "--session-id", **_LABELS),
        "task_id": option("tasks to take", str, "-t", **_LABELS),
        "run_id": option("runs to take", **_LABELS),
        "space": option(
            "the template space to read, or that of images that name none", metavar="LABEL"
        ),
        "bids_filter_file": option("pybids filters, in fMRIPrep's JSON form", path, metavar="FILE"),
        "skip_bids_validation": switch("pass over misnamed files and a faulty description"),
        "analyses": option(
            f"from {', '.join(ANALYSES)} (default: the first three, and network where nodes are "
            "known; for the group, all that were run)",
            choices=ANALYSES,
            **_NAMES,
        ),
    },
    "Atlas": {
        "atlases": option(
            f"{', '.join(BUILT_IN_ATLASES)}, or a label image with its table (default: "
            "Schaefer100; for parcel series, those found)",
            name_or_path,
            "--atlas",
            **_NAMES,
        ),
        "min_coverage": option(
            "the share of a region that must have signal", _SHARE, metavar="SHARE"
        ),
    },
    "Cleaning": {
        "denoise_strategy": option(
            "motion-acompcor, leida, motion-tissue, 6P, 24P or 32P, each also with +gsr; none; "
            "or a TOML file (default: the first for images, none for parcel series)",
            name_or_path,
            "-p",
            "--nuisance-regressors",
            metavar="NAME",
        ),
        "fd_thresh": option(
            "censor volumes that moved more than this; 0 turns it off",
            _POSITIVE,
            "-f",
            metavar="MM",
        ),
        "dummy_scans": option(
            "volumes to cut from the start; auto takes fMRIPrep's count", dummy_scans, metavar="N"
        ),
        "max_censored": option(
            "exclude a run with a larger share of censored volumes", _SHARE, metavar="SHARE"
        ),
        "input_passband": option(
            "what filtering left in the input, in Hz; 0 inf for none (default: the sidecar, else "
            "detected)",
            _POSITIVE,
            **_BAND,
        ),
        "repetition_time": option(
            "in place of the sidecar's", Number(float, 0.01, 29), metavar="SECONDS"
        ),
    },
    "Regional DCM": {
        "estimator": option(
            "optuna adds the published search beside the default fit", choices=("laplace", "optuna")
        ),
        "trials": option("of the search", _COUNT, metavar="N"),
        "epochs": option(
            "of AdamW after the search (default: 100 for P-DCM, 1500 for spDCM)",
            Number(int, 0, 10**6),
            metavar="N",
        ),
        "noise_draws": option(
            "simulations whose spectra P-DCM's search averages", Number(int, 1, 128), metavar="N"
        ),
        "sampler": option(
            "rustuna is faster, and is installed apart", choices=("optuna", "rustuna")
        ),
        "fit_band": option(
            "frequencies to fit, in Hz, within the pass band (default: 0.01 0.25; for optuna "
            "0.01 0.1)",
            _POSITIVE,
            **_BAND,
        ),
    },
    "Network DCM": {
        "nodes": option("networks, hemispheres, all, or a TOML file", name_or_path, metavar="NAME"),
        "temporal_basis": option(
            "on which tvdcm's connections vary", choices=("cosine", "fourier")
        ),
        "basis_order": option(
            "its number of functions (default: 3, or what the windows allow)",
            Number(int, 1, 50),
            metavar="N",
        ),
        "windows": option(
            "their number, or their edges in seconds (default: one for every 2 minutes, at least "
            "3)",
            Number(float, 0, 1e6),
            nargs="+",
            metavar="N",
        ),
        "model": option("the microcircuit's model file", path, metavar="FILE"),
    },
    "LEiDA": {
        "phase_band": option("filter before the phase is taken, in Hz", _POSITIVE, **_BAND),
        "k_range": option(
            "numbers of states", Number(int, 2, 100), nargs=2, metavar=("MIN", "MAX")
        ),
        "replicates": option("random starts for each k", _COUNT, metavar="N"),
        "states": option("assign to these centroids instead of clustering", path, metavar="FILE"),
        "clustering": option(
            "kmeans is Euclidean, with the classical sign flip", choices=("diametrical", "kmeans")
        ),
        "templates": option(
            "states to follow across k, as 7 or 11:4 (default: all at k = 7)",
            nargs="+",
            metavar="K[:STATE]",
        ),
        "stability_repeats": option(
            "clusterings of 5 replicates each; the paper has 1000 (default: a fifth of "
            "--replicates, at no cost)",
            Number(int, 0, 5000),
            metavar="N",
        ),
        "watson_folds": option(
            "folds of people for the Watson mixture; 0 turns it off", Number(int, 0), metavar="N"
        ),
        "dwell_ends": option(
            "what to do with episodes at the ends of a run", choices=("censor", "drop")
        ),
        "survival_levels": option(
            "covariate values for survival curves (default: least, middle, most)",
            Number(float, -1e300, 1e300),
            nargs="+",
            metavar="VALUE",
        ),
    },
    "Group": {
        "contrast": option(
            "test A minus B; can be repeated (default: the sessions, if there are two)",
            nargs=3,
            action="append",
            metavar=("VARIABLE", "A", "B"),
        ),
        "covariates": option("variables to test, one at a time", **_NAMES),
        "adjust_for": option("variables to adjust every test for, such as mean_fd", **_NAMES),
        "covariates_file": option(
            "a TSV, CSV or xlsx table of people, sessions or runs", path, metavar="FILE"
        ),
        "cluster_permutations": option(
            "for clusters, dwell times and connections", _COUNT, metavar="N"
        ),
        "cluster_neighbours": option(
            "(default: touching, if the atlas has an image)", choices=("touching", "networks")
        ),
        "maxt_permutations": option("for the occurrence of states", _COUNT, metavar="N"),
    },
    "Running": {
        "nprocs": option(
            "processes (default: the processors that this job may use)",
            _COUNT,
            "--nthreads",
            "--n-cpus",
            metavar="N",
        ),
        "dask_scheduler": option(
            "send the work to a Dask cluster that shares these folders", metavar="ADDRESS"
        ),
        "omp_nthreads": option("threads in each process", _COUNT, metavar="N"),
        "device": option("where models are fitted", choices=("auto", "cpu", "cuda")),
        "random_seed": option(
            "for everything that is drawn at random", Number(int, 0, 2**32 - 1), metavar="N"
        ),
        "config_file": option(
            "settings that a run saved in logs/; options given here win", path, metavar="FILE"
        ),
        "no_reports": switch("write tables only"),
        "reports_only": switch("draw the reports again from the tables"),
        "overwrite": switch("compute again what is finished"),
        "work_dir": option(
            "a folder for compiled code and other caches", path, "-w", metavar="DIR"
        ),
        "verbose": {"help": "show details, and tracebacks", "action": "count", "aliases": ("-v",)},
    },
}
