"""Connections as people write them: "A -> B", or "A <-> B" for both ways."""

import re
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from bids_dcm.arrays import Booleans
from bids_dcm.errors import InputError
from bids_dcm.prose import listing

_CONNECTION = re.compile(r"\s*(?P<source>.+?)\s*(?P<both_ways><?)->\s*(?P<target>.+?)\s*")
TYPESET_ARROWS = str.maketrans({"→": "->", "↔": "<->"})


def connection_mask(written: Sequence[str], names: list[str], key: str) -> Booleans:
    """Mark the written connections in (targets, sources). ``key`` names the list in a message."""
    mask = np.zeros((len(names), len(names)), dtype=bool)
    for text in written:
        match = _CONNECTION.fullmatch(str(text).translate(TYPESET_ARROWS))
        if match is None or not {match["source"], match["target"]} <= set(names):
            raise InputError(
                f"{key} has {text!r}. Write 'SOURCE -> TARGET', with two of {listing(names, 20)}."
            )
        source = names.index(match["source"])
        target = names.index(match["target"])
        mask[target, source] = True
        if match["both_ways"]:
            mask[source, target] = True
    return mask


def as_mask(given: Any, names: list[str], key: str) -> Booleans:
    """Return (targets, sources) from written connections or a matrix; all true for None.

    A data frame is aligned by its labels, unless it is only numbered.
    """
    shape = (len(names), len(names))
    if given is None:
        return np.ones(shape, dtype=bool)
    if isinstance(given, pd.DataFrame):
        given = by_name(given, names, key)
        given = by_name(given.T, names, key).T
    elif np.ndim(given) < 2:
        return connection_mask([given] if isinstance(given, str) else list(given), names, key)
    if np.shape(given) != shape:
        raise InputError(f"{key} has shape {np.shape(given)}, and there are {len(names)} regions.")
    return np.nan_to_num(np.asarray(given, dtype=float)) != 0


def by_name(frame: pd.DataFrame, names: list[str], key: str) -> pd.DataFrame:
    """Put a frame's columns in the order of ``names``, unless either is only numbered."""
    labels = [str(label) for label in frame.columns]
    if sorted(labels) == sorted(names):
        return frame.iloc[:, [labels.index(name) for name in names]]
    if any(own == [str(place) for place in range(len(own))] for own in (labels, names)):
        return frame
    raise InputError(
        f"{key} is labelled {listing(labels, 20)}, and the regions are {listing(names, 20)}. Give "
        "both the same labels."
    )


def parameter_names(rows: pd.DataFrame) -> list[str]:
    """Name a table's rows, as in "A -> B", "motion: A -> B" or "A -> B, term 1"."""
    names = []
    for row in rows.astype(object).where(rows.notna(), "").to_dict("records"):
        name = f"{row['source']} -> {row['target']}".strip()
        if row.get("input"):
            name = f"{row['input']}: {name}"
        if row.get("term"):
            name += f", term {row['term']}"
        names.append(name)
    return names
