"""The columns of tables, in words."""

import pandas as pd

from bids_dcm.prose import capitalised
from bids_dcm.report.wording import interval_text

_HEADINGS = {
    "scan": "Run",
    "repetition_time": "Repetition time (s)",
    "mean_fd": "Mean FD (mm)",
    "censored_share": "Censored (share of volumes)",
    "n": "People",
    "k": "States, k",
    "t": "t",
    "f": "F",
    "df": "Degrees of freedom",
    "se": "Standard error",
    "sd": "SD",
    "cohens_d": "Cohen's d",
    "p": "Uncorrected p",
    "p_fwe": "Corrected p",
    "p_holm": "Corrected p (Holm)",
    "p_fdr": "Corrected p (false discovery rate)",
    "free_energy": "Free energy (nats)",
    "log_bayes_factor": "Log Bayes factor",
}


def heading(column: str) -> str:
    """Return "Repetition time (s)" for ``repetition_time``; by default, a column's own words."""
    return _HEADINGS.get(column, capitalised(column.replace("_", " ")))


def in_words(frame: pd.DataFrame, headings: dict[str, str]) -> pd.DataFrame:
    """Join the ends of an interval, and name the columns. ``headings`` go before the usual ones."""
    if "ci_low" in frame and "ci_high" in frame:
        ends = zip(frame["ci_low"], frame["ci_high"], strict=True)
        frame = frame.assign(ci_low=[interval_text(low, high) for low, high in ends])
        frame = frame.drop(columns="ci_high").rename(columns={"ci_low": "95% interval"})
    return frame.rename(columns=lambda column: headings.get(column) or heading(column))
