"""Compilation of the few loops that array libraries cannot make fast."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
from numba.extending import register_jitable

Function = TypeVar("Function", bound=Callable[..., object])

# Reordering and fusing let loops vectorise. NaN and infinity keep their meaning.
_OPTIONS: dict[str, Any] = {
    "fastmath": {"reassoc", "contract", "arcp", "nsz"},
    "error_model": "numpy",
}
INLINE_OPTIONS: Any = _OPTIONS | {"forceinline": True}


def compiled(function: Function) -> Function:
    """Compile with numba on first call, and keep the result if any cache folder is writable."""
    try:
        return cast(Function, numba.njit(cache=True, nogil=True, **_OPTIONS)(function))
    except RuntimeError:
        return cast(Function, numba.njit(nogil=True, **_OPTIONS)(function))


def inlined(function: Function) -> Function:
    """Leave a function as it is for Python, and let compiled loops take it in."""
    return cast(Function, register_jitable(**INLINE_OPTIONS)(function))
