"""Elementary functions: PyTorch's in Python, and polynomials that vectorise when compiled.

A call into the C maths library would keep the compiler from using vector instructions.
"""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
import torch
from numba.extending import overload

from bids_dcm.compiled import INLINE_OPTIONS

# A Python literal would widen compiled arithmetic to double precision.
ONE, _TWO, _SIXTEEN = np.float32(1), np.float32(2), np.float32(16)
_ATANH = tuple(np.float32(2 / power) for power in range(17, 0, -2))
_EXPM1 = tuple(np.float32(1 / math.factorial(power)) for power in range(6, 0, -1))


def log1p(x: Any) -> Any:
    """Return ln(1 + x). Compiled, it is within 2e-6 of that for 1 + x from 1/3 to 3."""
    return torch.log1p(x)


def expm1(x: Any) -> Any:
    """Return exp(x) − 1. Compiled, it is within 2e-6 of that, relatively, for x below 4."""
    return torch.expm1(x)


def where(condition: Any, chosen: Any, otherwise: Any) -> Any:
    """Select without branching."""
    return torch.where(condition, chosen, otherwise)


@overload(log1p, jit_options=INLINE_OPTIONS)
def _log1p(x: Any) -> Callable:
    def series(x: Any) -> Any:
        ratio, total = x / (x + _TWO), _ATANH[0]
        for power in range(1, len(_ATANH)):
            total = total * (ratio * ratio) + _ATANH[power]
        return total * ratio

    return series


@overload(expm1, jit_options=INLINE_OPTIONS)
def _expm1(x: Any) -> Callable:
    def series(x: Any) -> Any:
        small, total = (x if x > -_SIXTEEN else -_SIXTEEN) / _SIXTEEN, _EXPM1[0]
        for power in range(1, len(_EXPM1)):
            total = total * small + _EXPM1[power]
        total *= small
        for _ in range(4):
            total *= total + _TWO
        return total

    return series


@overload(where, jit_options=INLINE_OPTIONS)
def _where(condition: Any, chosen: Any, otherwise: Any) -> Callable:
    def select(condition: Any, chosen: Any, otherwise: Any) -> Any:
        return chosen if condition else otherwise

    return select
