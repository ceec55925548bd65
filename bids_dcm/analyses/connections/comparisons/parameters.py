"""Parameters as users write them, and the runs' posteriors over those that they name."""

import re
from collections import defaultdict
from collections.abc import Iterable
from difflib import get_close_matches

import numpy as np
import pandas as pd

from bids_dcm.analyses.connections.posteriors import LARGEST_JOINT, Posteriors
from bids_dcm.arrays import Booleans, Floats, Integers
from bids_dcm.dcm.connections import TYPESET_ARROWS
from bids_dcm.errors import NotEstimableError
from bids_dcm.inference.reduction import Gaussian
from bids_dcm.prose import listing

_SIGN = re.compile(r"\s*(<?->|:)\s*")


class Parameters:
    """The rows of a posterior, by the ways to write them.

    These are "A -> B", or "A <-> B" for both ways. "NAME: A -> B" is what an input or a regressor
    does to it, "time: A -> B" all its temporal terms, and "INPUT -> B" a drive.
    """

    def __init__(self, rows: pd.DataFrame) -> None:
        parts = [_parts(row) for row in rows.to_dict("records")]
        self.written = [f"{cause}{source} -> {target}" for cause, source, target in parts]
        self._rows: dict[str, list[int]] = defaultdict(list)
        present = set(parts)
        for number, (cause, source, target) in enumerate(parts):
            forms = [f"{cause}{source}->{target}"]
            if (cause, target, source) in present:
                forms += [f"{cause}{source}<->{target}", f"{cause}{target}<->{source}"]
            for form in forms:
                self._rows[_squeezed(form)].append(number)

    def named(self, texts: Iterable[str]) -> Booleans:
        """Mark the rows that are written. ``NotEstimableError`` names one that is not there."""
        marked = np.zeros(len(self.written), dtype=bool)
        for text in texts:
            if _squeezed(text) not in self._rows:
                known = list(dict.fromkeys(self.written))
                nearest = get_close_matches(text, known, n=3, cutoff=0)
                raise NotEstimableError(
                    f"it has no {text!r}. The nearest of its {len(known)} are "
                    f"{listing(map(repr, nearest))}"
                )
            marked[self._rows[_squeezed(text)]] = True
        return marked


def _parts(row: dict) -> tuple[str, str, str]:
    """Return what changes a connection, with its colon, and the connection's two ends."""
    if pd.isna(row["source"]):
        return "", row["input"], row["target"]
    cause = ""
    if pd.notna(row.get("input")):
        cause = f"{row['input']}: "
    elif row["term"]:
        cause = f"{row.get('regressor', 'time')}: "
    return cause, row["source"], row["target"]


def _squeezed(text: str) -> str:
    return _SIGN.sub(r"\1", text.translate(TYPESET_ARROWS).strip())


def marginal(posteriors: Posteriors, chosen: Integers, remedy: str) -> tuple[Gaussian, Floats]:
    """Return the runs' posteriors over the ``chosen`` rows, which rise, and their prior SDs.

    Rows of different blocks are taken as independent. ``remedy`` says how to choose fewer.
    """
    if len(chosen) > LARGEST_JOINT:
        raise NotEstimableError(
            f"{len(chosen):,} parameters are more than the {LARGEST_JOINT} that PEB takes "
            f"together. {remedy}"
        )
    covariance = np.zeros((len(posteriors.means), len(chosen), len(chosen)))
    for block in posteriors.blocks:
        _, places, own = np.intersect1d(chosen, block.rows, return_indices=True)
        covariance[:, places[:, None], places] = block.runs.covariance[:, own[:, None], own]
    prior_sd = posteriors.rows["prior_sd"].to_numpy()[chosen]
    return Gaussian(posteriors.means[:, chosen], covariance), prior_sd
