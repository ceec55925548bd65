"""Parameters drawn from their priors, simulated, put into images, and fitted by the command."""

import tempfile
from pathlib import Path

import numpy as np
import pandas as pd

from bids_dcm import simulate_pdcm
from bids_dcm.dcm.regional.parameters import HAEMODYNAMIC, PDCM_NEURAL
from bids_dcm.demo.anatomy import NETWORKS, PARCELS_A_NETWORK, Anatomy
from bids_dcm.demo.scanner import write_description, write_run
from simulations.app import run_app, stacked
from validation.page import markdown, paragraphs

_RUNS = 20
_VOLUMES = 600
_TR = 1.0  # s
_REGIONS = len(NETWORKS) * PARCELS_A_NETWORK
_NOISE = {"state_noise_amplitude": 2e-4, "observation_noise_amplitude": 0.02}
_Z90 = 1.645  # the half-width of a 90% interval, in SDs


def _through_images(runs: list[np.ndarray], root: Path, *analyses: str) -> Path:
    """Put each run into an image, and run the participant level. Returns its output folder."""
    source = root / "in"
    output = root / "out"
    anatomy = Anatomy.make(voxel_size=10)
    rng = np.random.default_rng(1)
    write_description(source)
    for number, bold in enumerate(runs):
        scan = {"sub": f"{number:02d}", "task": "rest"}
        write_run(source, scan, bold, _TR, anatomy, jerks=0.08, rng=rng)
    atlas = anatomy.save(root)
    run_app(source, output, "participant", "--atlases", atlas, "--analyses", *analyses)
    return output


def _simulate_regions(
    model: str, rng: np.random.Generator
) -> tuple[pd.DataFrame, list[np.ndarray]]:
    """Return true parameters, with a row for each run and region, and the runs that they give."""
    if model == "pdcm":
        neural = PDCM_NEURAL
        fixed = _NOISE
    else:  # spDCM is P-DCM with its self-decay, but without inhibition
        neural = PDCM_NEURAL[:1]
        fixed = _NOISE | {"inhibition": 0}
    truth = pd.DataFrame()
    for parameter in [*neural, *HAEMODYNAMIC]:
        log_factors = rng.normal(0, parameter.prior_sd, _RUNS * _REGIONS)
        truth[parameter.name] = parameter.value * np.exp(log_factors)
    runs = []
    for number in range(_RUNS):
        drawn = dict(truth[number * _REGIONS : (number + 1) * _REGIONS])
        bold = simulate_pdcm(_VOLUMES, _TR, parameters=drawn | fixed, seed=number).bold
        runs.append(np.nan_to_num(bold))
    if model == "spdcm":
        truth = truth.rename(columns={"self_decay": "self_connection"})
    return truth, runs


def _regional(model: str, root: Path, rng: np.random.Generator) -> pd.DataFrame:
    """Return each parameter's correlation with the truth, and its coverage, both in the log."""
    truth, runs = _simulate_regions(model, rng)
    fits = stacked(_through_images(runs, root, model), f"*-{model}_params.tsv")
    title = "P-DCM" if model == "pdcm" else "spDCM"
    rows = {}
    for name in truth:
        estimate = np.log(fits[name].abs())
        true = np.log(truth[name])
        margin = _Z90 * fits[f"{name}_sd"] / fits[name].abs()
        rows[name] = {
            f"{title}: r": estimate.corr(true),
            f"{title}: coverage": ((estimate - true).abs() < margin).mean(),
        }
    return pd.DataFrame(rows).T


def _connections(root: Path, rng: np.random.Generator) -> str:
    """Describe the recovery of static connections between the networks."""
    between = 1 - np.eye(len(NETWORKS))
    truths = rng.normal(0, 0.12, (_RUNS, *between.shape)) * between
    runs = []
    for number, coupling in enumerate(truths):
        bold = simulate_pdcm(
            _VOLUMES,
            _TR,
            parameters=_NOISE | {"inhibition": 0},
            connectivity=coupling,
            step=0.05,
            seed=number,
        ).bold
        runs.append(np.repeat(bold, PARCELS_A_NETWORK, axis=1))
    output = _through_images(runs, root, "network", "tvdcm")
    fits = stacked(output, "*network_params.tsv").assign(truth=truths.ravel())
    fits = fits.query("source != target")
    covered = ((fits["mean"] - fits["truth"]).abs() < _Z90 * fits["sd"]).mean()
    courses = stacked(output, "*tvdcm_trajectories.tsv").query("source != target")
    flat = (courses["modulation"].abs() < _Z90 * courses["modulation_sd"]).mean()
    return (
        f"Networks of four nodes, passed the same way: r = {fits['mean'].corr(fits['truth']):.2f} "
        f"with the true connections, and coverage {covered:.2f}. The bands of `tvdcm` cover their "
        f"true, flat course at {flat:.2f} of time points."
    )


def section(data: Path) -> str:
    """Report the recovery of all but the noise parameters, as the images add their own noise."""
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
    return paragraphs(intro, markdown(pd.concat(tables, axis=1)), networks)
