"""Compilation of the few loops that array libraries cannot make fast."""

import ast
import contextlib
import hashlib
import importlib.util
import os
import sys
from collections.abc import Callable
from functools import cache
from types import ModuleType
from typing import Any, TypeVar, cast

import llvmlite.binding
import numba
from numba.core.caching import FunctionCache, IndexDataCacheFile
from numba.extending import register_jitable

Function = TypeVar("Function", bound=Callable[..., object])

# Reordering and fusing let loops vectorise. NaN and infinity keep their meaning.
_OPTIONS: dict[str, Any] = {
    "fastmath": {"reassoc", "contract", "arcp", "nsz"},
    "error_model": "numpy",
}
INLINE_OPTIONS: Any = _OPTIONS | {"forceinline": True}

_SHIPPED = os.environ.get("BIDS_DCM_COMPILED")
"""A folder of kernels that were compiled when an image was built. It need not be writable."""
_COMMON_PROCESSOR = "x86-64-v3"
_ITS_FEATURES = "avx avx2 bmi bmi2 cx16 f16c fma lzcnt movbe popcnt sse4.2 xsave".split()


def _aim_at_common_processor() -> None:
    """Compile for what nearly all clusters have, if this machine has it too.

    numba loads only code that was made for its own target. Any other machine compiles afresh.
    """
    features = llvmlite.binding.get_host_cpu_features()
    if "NUMBA_CPU_NAME" not in os.environ and all(map(features.get, _ITS_FEATURES)):
        os.environ.update(NUMBA_CPU_NAME=_COMMON_PROCESSOR, NUMBA_CPU_FEATURES="")
        numba.config.reload_config()


if _SHIPPED:
    _aim_at_common_processor()


def compiled(function: Function) -> Function:
    """Compile with numba on first call, and keep the result if any cache folder is writable."""
    kernel: Any = numba.njit(nogil=True, **_OPTIONS)(function)
    # Without a writable folder or readable source, each process compiles for itself.
    with contextlib.suppress(RuntimeError, OSError, ImportError):
        kernel._cache = _CacheFollowingImports(function)
    return cast(Function, kernel)


def inlined(function: Function) -> Function:
    """Leave a function as it is for Python, and let compiled loops take it in."""
    return cast(Function, register_jitable(**INLINE_OPTIONS)(function))


class _CacheFollowingImports(FunctionCache):
    """The cache of ``njit(cache=True)``, which also notices a change in what a kernel imports.

    numba watches only the kernel's own file, and so would run stale code after a change to an
    inlined function, a constant or the options above. It has no public way to watch more.
    """

    def __init__(self, function: Callable[..., object]) -> None:
        super().__init__(function)
        self._digest = _source_digest(sys.modules[function.__module__])
        self._shipped = None
        if _SHIPPED:
            # The digest stands for the source's date, which images do not keep.
            self._shipped = IndexDataCacheFile(_SHIPPED, self._impl.filename_base, self._digest)
            if os.access(_SHIPPED, os.W_OK):
                self._cache_file = self._shipped

    def _load_overload(self, sig: Any, target_context: Any) -> Any:
        key = self._index_key(sig, target_context.codegen())
        if self._shipped and (code := self._shipped.load(key)):
            return self._impl.rebuild(target_context, code)
        return super()._load_overload(sig, target_context)

    def _index_key(self, sig: Any, codegen: Any) -> tuple:
        return (*super()._index_key(sig, codegen), self._digest)


@cache
def _source_digest(module: ModuleType) -> str:
    """Hash the source of a module and of all that it imports from its package, however deeply."""
    package = module.__name__.partition(".")[0]
    sources: dict[str, str] = {}
    waiting = [module.__name__]
    while waiting:
        name = waiting.pop()
        if name in sources or name not in sys.modules or name.partition(".")[0] != package:
            continue
        sources[name] = _source(sys.modules[name])
        waiting += _imported_names(sources[name], sys.modules[name].__package__)
    return hashlib.sha256(repr(sorted(sources.items())).encode()).hexdigest()


def _source(module: Any) -> str:
    """Read a module's source through its loader, which unlike ``inspect`` keeps no old copy."""
    read = getattr(module.__loader__, "get_source", None)
    source = read(module.__name__) if read else None
    if source is None:
        raise OSError(f"{module.__name__} has no source.")
    return source


def _imported_names(source: str, parent: str | None) -> list[str]:
    """List the full names that a module imports at its top level. Not all of them are modules."""
    names = []
    for statement in ast.parse(source).body:
        if isinstance(statement, ast.Import):
            names += [alias.name for alias in statement.names]
        elif isinstance(statement, ast.ImportFrom):
            written = "." * statement.level + (statement.module or "")
            origin = importlib.util.resolve_name(written, parent)
            names.append(origin)
            names += [f"{origin}.{alias.name}" for alias in statement.names]
    return names
