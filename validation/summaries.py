"""The summaries of real scans, when one condition has fewer usable volumes than the other."""

from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
from scipy import stats

from bids_dcm import cluster_test
from bids_dcm.analyses.summaries import estimate
from bids_dcm.analyses.summaries.tables import REGIONAL, WHOLE_BRAIN
from bids_dcm.arrays import Band, Floats
from bids_dcm.dcm.recording import prepare_recording
from bids_dcm.inputs.anatomy import network_cliques
from bids_dcm.inputs.regions import describe
from bids_dcm.signal.passband import detect_passband
from simulations import alterations
from simulations.alterations import Scan
from validation.page import markdown, paragraphs
from validation.real_pairs import PERMUTATIONS, STUDIES, false_findings, read_scans

# The scans, their TR, and the band that LEiDA's default filter would still have to cut out.
_DATA: dict[str, tuple[str, float, Band | None]] = {
    "Retest": ("injury_retest/sub-*/ses-*", 2.0, (0.008, 0.09)),
    "LSD": ("lsd/sub-*/ses-*", 2.0, None),
    "Psilocybin": ("psilocybin_aal90/sub-*/ses-*pre", 3.0, None),
}


def _summaries(scans: list[Scan], regions: pd.DataFrame, passband: Band, band: Band | None) -> dict:
    """Return each summary as (scans,) or (scans, regions)."""
    rows = []
    for scan in scans:
        recording = prepare_recording(scan.series, scan.tr, passband=passband)
        series = np.where(recording.sampling.kept[:, None], recording.series, np.nan)
        regional, whole = estimate.summarise(recording, series, regions["network"], band)
        regional["amplitude"] -= regional["amplitude"].mean()
        rows.append(whole | {name: regional[name].to_numpy() for name in REGIONAL})
    return {name: np.array([row[name] for row in rows]) for name in rows[0]}


def _p(adjacency: Floats, differences: Floats, seed: int) -> float:
    if differences.ndim == 1:
        return stats.ttest_1samp(differences, 0).pvalue
    clusters = cluster_test(differences, adjacency, permutations=PERMUTATIONS, seed=seed).clusters
    return clusters["p_joint"].min()


def _levels(data: Path, pattern: str, tr: float, band: Band | None) -> pd.DataFrame:
    scans, names = read_scans(data, pattern, tr)
    regions = describe(names)
    adjacency = np.zeros((len(names), len(names)))
    adjacency[tuple(network_cliques(regions).T)] = 1
    passband = detect_passband(scans[0].series, tr)
    of = partial(_summaries, regions=regions, passband=passband, band=band)
    rng = np.random.default_rng(0)
    pairs = {
        "censored": (
            of([alterations.censored(scan, rng, share=0.02) for scan in scans]),
            of([alterations.censored(scan, rng) for scan in scans]),
        ),
        "shorter": (of(scans), of([alterations.shorter(scan, rng) for scan in scans])),
    }
    return pd.DataFrame(
        {
            title: {
                name: false_findings(usual[name], altered[name], partial(_p, adjacency))
                for name in usual
            }
            for title, (usual, altered) in pairs.items()
        }
    )


def section(data: Path) -> str:
    """Report each summary's false findings."""
    parts = [_levels(data, *own).add_prefix(f"{title}, ") for title, own in _DATA.items()]
    titles = {name: title.partition(" (")[0] for name, title in (REGIONAL | WHOLE_BRAIN).items()}
    table = pd.concat(parts, axis=1).reindex(titles).rename(titles)
    return paragraphs(
        "Each figure is the "
        f"percentage of {STUDIES} paired studies with a finding, nominally 5. Each person's two "
        "real scans are put in random order. One then has 20% of its volumes censored against 2%, "
        "or is a third shorter. Regional maps have the cluster test, and the rest a t test. "
        "Studies share their 9 to 24 people, so figures are uncertain by several points.",
        markdown(table, digits=0),
    )
