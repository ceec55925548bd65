"""Reliability on real data by ``--retest``, and contraction by scan length and TR."""

import tempfile
from pathlib import Path

import pandas as pd

from bids_dcm import fit_pdcm, simulate_pdcm
from bids_dcm.analyses.reliability.report import measure_text
from bids_dcm.dcm.regional.parameters import UNINFORMED_CONTRACTION
from bids_dcm.report.families import FINDINGS
from simulations.app import run_app, stacked
from validation.page import headlines, markdown, paragraphs

_SHOWN = {
    ("coupling", "coupling"): "Coupling, all pairs",
    ("coupling", "correlation"): "Pearson correlation, all pairs",
    ("summaries", "amplitude"): "Amplitude",
    ("summaries", "global_connectivity"): "Global connectivity",
    ("leida", "occurrence"): "Fractional occupancy, k = 7",
    ("network", "coupling"): "Spectral DCM: sum of two directions",
    ("network", "asymmetry"): "Spectral DCM: their difference",
    ("pdcm", "self_decay"): "P-DCM: neuronal decay",
    ("pdcm", "transit_time"): "P-DCM: transit time",
}
# Each question's measure, and the family of tests that answers it.
_QUESTIONS = {
    "Did anything change between regions?": ("coupling", "coupling", "Coupling, whole brain"),
    "Did a region's signal grow or shrink?": ("summaries", "amplitude", None),
    "Is a region more connected overall?": (
        "summaries",
        "global_connectivity",
        "Regional summaries",
    ),
    "Is a brain state more frequent?": ("leida", "occurrence", "LEiDA fractional occupancy"),
    "Which network drives which?": (
        "network",
        "asymmetry",
        "Effective connectivity (spectral DCM)",
    ),
    "Did neurons or vessels change?": ("pdcm", "transit_time", "Regional P-DCM"),
}


def _write_halves(data: Path, root: Path) -> Path:
    """Write each half of an HCP run as a session."""
    for path in data.glob("data/hcp_aal2/sub-*/func/*.tsv"):
        run = pd.read_csv(path, sep="\t")
        person, rest = path.name.split("_", 1)
        for session, half in (("ses-1", run[:600]), ("ses-2", run[600:])):
            folder = root / person / session / "func"
            folder.mkdir(parents=True)
            half.to_csv(folder / f"{person}_{session}_{rest}", sep="\t", index=False)
    return root


def _retest(source: Path, output: Path, *options: object) -> pd.DataFrame:
    """Return the rows of the measures that are shown."""
    run_app(source, output, "participant", *options)
    run_app(source, output, "group", "--retest", "session", "--k-range", 7, 7)
    rows = stacked(output, "*retest_summary.tsv").set_index(["analysis", "measure"])
    return rows.reindex(list(_SHOWN)).dropna(subset="icc")


def _cells(rows: pd.DataFrame) -> pd.Series:
    cell = "{0.icc:.2f} ({0.ci_low:.2f} to {0.ci_high:.2f}); {0.identified:.0%}".format
    return pd.Series({_SHOWN[key]: cell(row) for key, row in rows.iterrows()})


def _by_question(retests: dict[str, pd.DataFrame], lsd: Path, output: Path) -> pd.DataFrame:
    """Return each question's analysis, how well it repeats, and whether it finds LSD."""
    run_app(lsd, output, "participant")
    run_app(lsd, output, "group", "--contrast", "session", "LSD", "PLCB")
    least_p = stacked(output, f"*_{FINDINGS}.tsv").groupby("family")["p_fwe"].min()
    rows = {}
    for question, (analysis, measure, family) in _QUESTIONS.items():
        term = "single pairs" if measure == "coupling" else measure_text(measure)
        rows[question] = {
            "Analysis": f"`{analysis}`: {term}",
            **{
                f"ICC, {title.lower()}": own["icc"].get((analysis, measure))
                for title, own in retests.items()
            },
            "LSD, corrected p": f"{least_p[family]:.2g}" if family else "",
        }
    return pd.DataFrame.from_dict(rows, orient="index").rename_axis("Question")


def _informed(minutes: int, tr: float, band: tuple[float, float] | None = None) -> dict:
    """Say which parameters a simulated scan of this length informs."""
    n_volumes = int(60 * minutes / tr)
    noise = {"observation_noise_amplitude": 0.03}
    bold = simulate_pdcm(n_volumes, tr, n_regions=64, parameters=noise).bold
    fit = fit_pdcm(bold, tr, fit_band=band).table
    names = []
    for column, contraction in fit.filter(like="_contraction").median().items():
        if "noise" not in column and contraction >= UNINFORMED_CONTRACTION:
            names.append(f"`{column.removesuffix('_contraction')}`")
    return {
        "Effective parameters, of 14": fit["effective_parameters"].median(),
        "Informed, noise aside": ", ".join(names) or "none",
    }


def _informed_by_scan() -> pd.DataFrame:
    rows = {"7 min, TR 2 s, to 0.08 Hz": _informed(minutes=7, tr=2.0, band=(0.01, 0.08))}
    for minutes, tr in ((5, 2.0), (10, 2.0), (10, 0.8), (30, 0.8), (60, 0.8)):
        rows[f"{minutes} min, TR {tr:g} s"] = _informed(minutes, tr)
    return pd.DataFrame(rows).T


def section(data: Path) -> str:
    """Report reliability, which is rough as the data sets are small, and what scans inform."""
    with tempfile.TemporaryDirectory() as folder:
        root = Path(folder)
        halves = _write_halves(data, root / "halves")
        pre = sorted({path.name[4:] for path in data.glob("data/psilocybin_aal90/*/ses-*pre")})
        columns = {
            "Same run": _retest(halves, root / "hcp", "--repetition-time", 0.72),
            "Two days": _retest(
                data / "data/psilocybin_aal90", root / "days", "--session-label", *pre
            ),
            "Three months": _retest(data / "data/injury_retest", root / "months"),
        }
        questions = _by_question(columns, data / "data/lsd", root / "lsd")
    cells = pd.DataFrame({title: _cells(rows) for title, rows in columns.items()})
    return paragraphs(
        "Each cell is from `--retest`: the median ICC(3,1) with its 95% interval, and the share of "
        "people identified. The same run means the halves of an unfiltered HCP run (7 people, 7 "
        "minutes each). The "
        "two days are the drug-free, band-passed scans of the psilocybin study (9 people, 5 "
        "minutes). Three months part the scans of 12 controls and 12 patients who were recovering "
        "from brain injury (5 minutes); their atlas has no networks.",
        markdown(cells.reindex(_SHOWN.values())),
        "What one simulated scan informs, by a median contraction of at least "
        f"{UNINFORMED_CONTRACTION}:",
        markdown(_informed_by_scan(), digits=1),
        headlines(markdown(questions)),
    )
