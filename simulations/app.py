"""Run the app on a study, and read the tables that it writes."""

import contextlib
import io
from pathlib import Path

import pandas as pd

from bids_dcm.cli.main import main


def run_app(*arguments: object) -> None:
    """Run one level quietly, in this process, without reports."""
    said = io.StringIO()
    with contextlib.redirect_stdout(said), contextlib.redirect_stderr(said):
        status = main([*map(str, arguments), "--no-reports", "--nprocs", "1"])
    if status:
        raise RuntimeError(said.getvalue())


def stacked(root: Path, pattern: str) -> pd.DataFrame:
    """Stack the tables below ``root`` that match, in order of name."""
    tables = [pd.read_csv(path, sep="\t") for path in sorted(root.rglob(pattern))]
    return pd.concat(tables, ignore_index=True)
