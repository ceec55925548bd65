"""Connections as people write them: "A -> B", or "A <-> B" for both ways."""

import re
from collections.abc import Sequence

import numpy as np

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
