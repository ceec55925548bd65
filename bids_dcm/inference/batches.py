"""Working through independent problems in batches that fit the device."""

from collections.abc import Callable
from typing import TypeVar

import torch

T = TypeVar("T")


def in_batches(work: Callable[[slice], T], count: int, size: int) -> list[T]:
    """Return ``work`` of each slice of ``count`` problems; halve ``size`` if memory runs out."""
    results = []
    start = 0
    while start < count:
        size = min(size, count - start)
        try:
            results.append(work(slice(start, start + size)))
            start += size
        except torch.cuda.OutOfMemoryError as error:
            if size == 1:
                raise MemoryError from error
            size //= 2
    return results
