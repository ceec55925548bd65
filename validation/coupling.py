"""Coupling on real data, beside Pearson's r, nilearn's tangent space and regression DCM."""

import tempfile
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
from nilearn.connectome import ConnectivityMeasure

from bids_dcm import fit_coupling
from bids_dcm.analyses.correlation.estimate import correlate
from bids_dcm.arrays import Floats
from bids_dcm.report.families import FINDINGS
from bids_dcm.signal.cleaning import bridge_gaps
from bids_dcm.signal.passband import detect_passband
from bids_dcm.stats.edges import fisher_z
from bids_dcm.stats.linear import LinearTest
from bids_dcm.stats.reliability import identified
from bids_dcm.stats.whole import permute, whole_p
from simulations import alterations
from simulations.alterations import Alteration, Scan
from simulations.app import run_app, stacked
from simulations.regression_dcm import fit_regression_dcm
from validation.page import markdown, paragraphs
from validation.real_pairs import PEOPLE, PERMUTATIONS, STUDIES, false_findings, read_scans

_NOISE = "Noise share"
_HARMLESS: dict[str, Alteration] = {
    "Nothing": lambda scan, rng: scan,
    "20% censored against 2%": alterations.censored,
    "A third shorter": alterations.shorter,
    "Twelve more confounds": alterations.more_confounds,
    "Haemodynamics slower by 2 s": alterations.slower,
}
_HARMFUL: dict[str, Alteration] = {
    "White noise, 20% of the variance": alterations.noisier,
    "A shared signal of 0.4 SD": alterations.shared_signal,
    "A quarter of the regions 1 s late": alterations.partly_late,
}


class _Methods:
    """The four methods on one study. Its unaltered scans give the tangent space its reference."""

    def __init__(self, scans: list[Scan]) -> None:
        self._tangent = ConnectivityMeasure(kind="tangent", standardize=False)
        self._tangent.fit([_z_scored(scan.series) for scan in scans])
        self._passband = detect_passband(scans[0].series, scans[0].tr)

    def __call__(self, scans: list[Scan]) -> dict[str, Floats]:
        """Return each method's (scans, values)."""
        rows = [self._of_scan(scan) for scan in scans]
        values = {name: np.array([row[name] for row in rows]) for name in rows[0]}
        tangents = self._tangent.transform([_kept(scan) for scan in scans])
        pairs = np.triu_indices(tangents.shape[-1], k=1)
        noise = values.pop(_NOISE)
        return values | {"Tangent": tangents[:, pairs[0], pairs[1]], _NOISE: noise}

    def _of_scan(self, scan: Scan) -> dict[str, Floats]:
        fit = fit_coupling(scan.series, scan.tr, confounds=scan.confounds, passband=self._passband)
        directed = fit_regression_dcm(_z_scored(bridge_gaps(scan.series)[0]), scan.tr)
        pairs = np.triu_indices(len(directed), k=1)
        return {
            "Coupling": fit.coupling.to_numpy()[pairs],
            "Pearson": fisher_z(np.corrcoef(_kept(scan), rowvar=False)[pairs]),
            "Regression DCM": np.append(directed[pairs], directed.T[pairs]),
            _NOISE: np.array([fit.noise_share]),
        }


def _kept(scan: Scan) -> Floats:
    return _z_scored(scan.series[~np.isnan(scan.series[:, 0])])


def _z_scored(series: Floats) -> Floats:
    return (series - series.mean(axis=0)) / series.std(axis=0)


def _paired_p(differences: Floats, permutations: int, seed: int = 0) -> float:
    test = LinearTest.against_zero(len(differences))
    return whole_p([permute(test, differences, permutations, seed)])[0]


def _drugs(data: Path) -> pd.DataFrame:
    """Test each drug by the command line, and the peers by the same permutation test."""
    studies = {
        "LSD": ("lsd", "LSD", "PLCB", 2.0),
        "Psilocybin": ("psilocybin_aal90", "psipost", "pcbpost", 3.0),
    }
    rows = {}
    for title, (name, drug, placebo, tr) in studies.items():
        with tempfile.TemporaryDirectory() as output:
            run_app(data / "data" / name, output, "participant", "--analyses", "coupling")
            run_app(data / "data" / name, output, "group", "--contrast", "session", drug, placebo)
            least = stacked(Path(output), f"*_{FINDINGS}.tsv").groupby("family")["p_fwe"].min()
        on, off = (
            read_scans(data, f"{name}/sub-*/ses-{session}", tr)[0] for session in (drug, placebo)
        )
        values = _Methods(on + off)(on + off)
        rows[title] = {
            "Coupling": least["Coupling, whole brain"],
            "Pearson": least["Pearson correlation, whole brain"],
        }
        for peer in ("Tangent", "Regression DCM"):
            rows[title][peer] = _paired_p(np.subtract(*np.split(values[peer], 2)), 5000)
    return pd.DataFrame(rows).T


def _reliability(values: dict[str, Floats]) -> pd.DataFrame:
    """Score (scans, values) whose rows are each person's two sessions in turn."""
    rows = {}
    for name in [name for name in values if name != _NOISE]:
        first, second = values[name][::2], values[name][1::2]
        own = [session - session.mean(axis=0) for session in (first, second)]
        rows[name] = {
            "Retest r": np.corrcoef(own[0].ravel(), own[1].ravel())[0, 1],
            "Share identified": identified(*own),
            "The same, with the means left in": identified(first, second),
        }
    return pd.DataFrame(rows)


def _false_findings(usual: dict[str, Floats], altered: dict[str, Floats]) -> dict[str, int]:
    def p_of(differences: Floats, seed: int) -> float:
        return _paired_p(differences, PERMUTATIONS, seed)

    return {name: false_findings(usual[name], altered[name], p_of) for name in usual}


def _null_table(scans: list[Scan], methods: _Methods, usual: dict[str, Floats]) -> pd.DataFrame:
    rng = np.random.default_rng(0)
    little_censored = methods([alterations.censored(scan, rng, share=0.02) for scan in scans])
    rows = {}
    for title, alter in (_HARMLESS | _HARMFUL).items():
        altered = methods(list(map(partial(alter, rng=rng), scans)))
        other = little_censored if alter is alterations.censored else usual
        rows[title] = _false_findings(other, altered)
    return pd.DataFrame(rows).T


def _netsim(data: Path) -> pd.DataFrame:
    """Return the percentage of connected pairs that are larger than 95% of the absent ones."""
    rows = {}
    for path in sorted(data.glob("data/netsim/sim*.npz"), key=lambda path: int(path.stem[3:])):
        with np.load(path) as stored:
            runs = stored["series"]
            pairs = np.triu_indices(runs.shape[-1], k=1)
            is_connected = (stored["truth"] | stored["truth"].T)[pairs]
        tangent = ConnectivityMeasure(kind="tangent", standardize=False)
        directed = np.array([fit_regression_dcm(_z_scored(run), 3.0) for run in runs])
        matrices = {
            "Direct coupling": [fit_coupling(run, 3.0).direct.to_numpy() for run in runs],
            "Pearson": [correlate(run).pearson for run in runs],
            "Partial correlation": [correlate(run).partial for run in runs],
            "Tangent": tangent.fit_transform(list(map(_z_scored, runs))),
            "Regression DCM": np.abs(directed) + np.abs(directed.mT),
        }
        sizes = {name: np.abs(own)[:, pairs[0], pairs[1]] for name, own in matrices.items()}
        rows[f"Simulation {path.stem[3:]}"] = {
            name: 100 * np.mean(own[:, is_connected] > np.percentile(own[:, ~is_connected], 95))
            for name, own in sizes.items()
        }
    table = pd.DataFrame(rows).T
    return pd.concat([table.mean().to_frame("All").T, table])


def section(data: Path) -> str:
    """Report findings, reliability, false findings and the recovery of known links."""
    scans, _ = read_scans(data, "injury_retest/sub-*/ses-*", tr=2.0)
    methods = _Methods(scans)
    usual = methods(scans)
    nulls = _null_table(scans, methods, usual)
    return paragraphs(
        "The tangent space is nilearn's, and regression DCM is our own code, which "
        "agrees with its authors' to 1e-6.",
        "**Drug against placebo.** The p of the whole-brain test, in 10 and 9 people. The least "
        "possible are 0.002 and 0.004.",
        markdown(_drugs(data), digits=3),
        "**Reliability** in 12 people with a brain injury and 12 controls, scanned twice, with 132 "
        "regions. Each pair's mean is taken out. Retest r is over people and pairs. A scan is "
        "identified if the person's other scan is the most like it.",
        markdown(_reliability(usual)),
        f"**False findings** of the whole-brain test, in percent of {STUDIES} studies. Each draws "
        f"{PEOPLE} of those people, puts their sessions in random order, and alters one. The last "
        "column is how often the noise share differs too. Studies share people, so the figures are "
        "uncertain by several points.",
        markdown(nulls.loc[list(_HARMLESS)]),
        "**Where it fails,** by the same method:",
        markdown(nulls.loc[list(_HARMFUL)]),
        "**Known links** in [NetSim](#coupling-and-direction-in-netsim): the percentage of "
        "connected pairs that are larger than 95% of the absent ones. The tangent space measures "
        "how a person differs from the group, so it cannot show links that all share.",
        markdown(_netsim(data), digits=0),
    )
