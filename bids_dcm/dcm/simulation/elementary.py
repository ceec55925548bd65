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
ONE = np.float32(1)
_TWO = np.float32(2)
_SIXTEEN = np.float32(16)
# Taylor coefficients, highest power first, of 2 atanh(r) / r in r² and of (exp(x) − 1) / x in x.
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
        # ln(1 + x) = 2 atanh(x / (x + 2))
        ratio = x / (x + _TWO)
        total = _ATANH[0]
        for power in range(1, len(_ATANH)):
            total = total * (ratio * ratio) + _ATANH[power]
        return total * ratio

    return series


@overload(expm1, jit_options=INLINE_OPTIONS)
def _expm1(x: Any) -> Callable:
    def series(x: Any) -> Any:
        # The series is summed at x / 16, where it converges fast, and x is then doubled four times.
        bounded = x if x > -_SIXTEEN else -_SIXTEEN
        small = bounded / _SIXTEEN
        total = _EXPM1[0]
        for power in range(1, len(_EXPM1)):
            total = total * small + _EXPM1[power]
        total *= small
        for _ in range(4):
            total *= total + _TWO  # exp(2x) − 1 = (exp(x) − 1)(exp(x) + 1)
        return total

    return series


@overload(where, jit_options=INLINE_OPTIONS)
def _where(condition: Any, chosen: Any, otherwise: Any) -> Callable:
    def select(condition: Any, chosen: Any, otherwise: Any) -> Any:
        return chosen if condition else otherwise

    return select
