"""What the checks share: Markdown tables, and the command line."""

import contextlib
import io
from importlib import import_module
from pathlib import Path

import pandas as pd

from bids_dcm.cli.main import main


def write_section(name: str, data: Path) -> str:
    """Run one module's checks."""
    return import_module(f"validation.{name}").section(data).strip()


def markdown(frame: pd.DataFrame, digits: int = 2) -> str:
    """Lay out a table, with its index as the first column."""
    frame = frame.reset_index().rename(columns={"index": ""})
    cells = [
        ["" if v != v else f"{v:.{digits}f}" if isinstance(v, float) else str(v) for v in row]
        for row in frame.itertuples(index=False)
    ]
    return "\n".join(
        "| " + " | ".join(row) + " |"
        for row in [list(frame.columns), ["---"] * frame.shape[1], *cells]
    )


def app(*arguments: object) -> None:
    """Run one level quietly, in this process."""
    with contextlib.redirect_stdout(io.StringIO()) as said, contextlib.redirect_stderr(said):
        status = main([*map(str, arguments), "--no-reports", "--nprocs", "1"])
    if status:
        raise RuntimeError(said.getvalue())


def stacked(root: Path, pattern: str) -> pd.DataFrame:
    """Stack the tables that match, in order of name."""
    return pd.concat(
        [pd.read_csv(path, sep="\t") for path in sorted(root.rglob(pattern))], ignore_index=True
    )
