"""Where the tests find numbers and data that we did not make."""

import json
import os
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import torch
from scipy import signal

from bids_dcm.states.eigenvectors import leading_direction

DATA = Path(__file__).parent / "data"
SHARED = Path(os.environ.get("BIDS_DCM_TEST_DATA", Path(__file__).parents[2] / "shared"))


def shared(relative):
    """Return a path among the real data, which cannot be shipped; skip the test without it."""
    path = SHARED / relative
    if not path.exists():
        pytest.skip(f"needs {relative}, which is not shipped; see docs/development.md")
    return path


def table(path):
    return pd.read_csv(path, sep="\t")


def numbers(path):
    return json.loads(path.read_text())


def lsd_runs():
    """The 20 LSD runs by subject, placebo first, as the reference stacks them."""
    return [
        table(next(subject.glob(f"ses-{session}/func/*.tsv")))
        for subject in sorted(shared("data/lsd").glob("sub-*"))
        for session in ("PLCB", "LSD")
    ]


def papers_eigenvectors(run):
    """Eigenvectors as Olsen et al.'s code makes them, which leaves the series' mean in."""
    return leading_direction(torch.as_tensor(np.angle(signal.hilbert(run, axis=0)))).numpy()
