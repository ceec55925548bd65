"""Connections as people write them: "A -> B", or "A <-> B" for both ways."""

import re
from collections.abc import Sequence

import numpy as np

from bids_dcm.arrays import Booleans
from bids_dcm.errors import InputError
from bids_dcm.prose import listing


def connection_mask(written: Sequence[str], names: list[str], key: str) -> Booleans:
    """Return (targets, sources). ``key`` names the list in a message."""
    mask = np.zeros((len(names),) * 2, dtype=bool)
    for text in written:
        match = re.fullmatch(r"\s*(.+?)\s*(<?)->\s*(.+?)\s*", str(text))
        if match is None or not {match[1], match[3]} <= set(names):
            raise InputError(
                f"{key} has {text!r}. Write 'SOURCE -> TARGET', with two of {listing(names, 20)}."
            )
        source, target = names.index(match[1]), names.index(match[3])
        mask[target, source] = True
        mask[source, target] |= bool(match[2])
    return mask
