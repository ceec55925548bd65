"""Parameters drawn from their priors, simulated, put into images, and fitted by the command."""

import tempfile
from pathlib import Path

import numpy as np
import pandas as pd

from bids_dcm import simulate_pdcm
from bids_dcm.dcm.regional.parameters import HAEMODYNAMIC, PDCM_NEURAL
from bids_dcm.demo.anatomy import Anatomy
from bids_dcm.demo.scanner import write_description, write_run
from validation.tools import app, markdown, stacked

_RUNS, _VOLUMES, _TR = 20, 600, 1.0
_NOISE = {"state_noise_amplitude": 2e-4, "observation_noise_amplitude": 0.02}


def _through_images(runs: list[np.ndarray], root: Path, *analyses: str) -> Path:
    anatomy, rng = Anatomy.make(10), np.random.default_rng(1)
    write_description(root / "in")
    for number, bold in enumerate(runs):
        write_run(
            root / "in", {"sub": f"{number:02d}", "task": "rest"}, bold, _TR, anatomy, 0.08, rng
        )
    app(
        root / "in",
        root / "out",
        "participant",
        "--atlases",
        anatomy.save(root),
        "--analyses",
        *analyses,
    )
    return root / "out"


def _regional(model: str, root: Path, rng: np.random.Generator) -> pd.DataFrame:
    parameters = [*(PDCM_NEURAL if model == "pdcm" else PDCM_NEURAL[:1]), *HAEMODYNAMIC]
    truth = pd.DataFrame(
        {p.name: p.value * np.exp(rng.normal(0, p.prior_sd, _RUNS * 32)) for p in parameters}
    )
    extra = _NOISE | ({} if model == "pdcm" else {"inhibition": 0})
    runs = [
        simulate_pdcm(
            _VOLUMES, _TR, parameters=dict(truth[32 * n : 32 * n + 32]) | extra, seed=n
        ).bold
        for n in range(_RUNS)
    ]
    fits = stacked(
        _through_images([np.nan_to_num(run) for run in runs], root, model), f"*-{model}_params.tsv"
    )
    truth = truth if model == "pdcm" else truth.rename(columns={"self_decay": "self_connection"})
    rows = {}
    for name in truth:
        estimate, true = np.log(fits[name].abs()), np.log(truth[name])
        rows[name] = [
            estimate.corr(true),
            ((estimate - true).abs() < 1.645 * fits[f"{name}_sd"] / fits[name].abs()).mean(),
        ]
    title = "P-DCM" if model == "pdcm" else "spDCM"
    return pd.DataFrame(rows, [f"{title}: r", f"{title}: coverage"]).T


def _connections(root: Path, rng: np.random.Generator) -> str:
    between = 1 - np.eye(4)
    truths, runs = rng.normal(0, 0.12, (_RUNS, 4, 4)) * between, []
    for number, coupling in enumerate(truths):
        bold = simulate_pdcm(
            _VOLUMES,
            _TR,
            parameters=_NOISE | {"inhibition": 0},
            connectivity=coupling,
            step=0.05,
            seed=number,
        ).bold
        runs.append(np.repeat(bold, 8, axis=1))
    output = _through_images(runs, root, "network", "tvdcm")
    fits = (
        stacked(output, "*network_params.tsv")
        .assign(truth=truths.ravel())
        .query("source != target")
    )
    covered = ((fits["mean"] - fits["truth"]).abs() < 1.645 * fits["sd"]).mean()
    courses = stacked(output, "*tvdcm_trajectories.tsv").query("source != target")
    flat = (courses["modulation"].abs() < 1.645 * courses["modulation_sd"]).mean()
    return (
        f"Networks of four nodes, passed the same way: r = {fits['mean'].corr(fits['truth']):.2f} "
        f"with the true connections, and coverage {covered:.2f}. The bands of `tvdcm` cover their "
        f"true, flat course at {flat:.2f} of time points."
    )


def section(data: Path) -> str:
    """Noise parameters are left out, because the images add noise of their own."""
    rng = np.random.default_rng(0)
    with tempfile.TemporaryDirectory() as folder:
        tables = [_regional(model, Path(folder) / model, rng) for model in ("pdcm", "spdcm")]
        networks = _connections(Path(folder) / "network", rng)
    intro = (
        f"Parameters are drawn from the priors for {_RUNS} runs of 32 regions, each of {_VOLUMES} "
        f"volumes at TR {_TR:g} s, and simulated with the nonlinear model. The series go into "
        "images with motion, jerks at 8% of volumes and physiological noise, and through the "
        "default participant level. Coverage is that of 90% intervals; r is with the truth, in "
        "the log."
    )
    return f"{intro}\n\n{markdown(pd.concat(tables, axis=1))}\n\n{networks}"
