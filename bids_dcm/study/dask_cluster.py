"""A Dask cluster as the executor of tasks. Its workers must see the same folders and release."""

import ctypes
from collections.abc import Iterator
from concurrent.futures import Executor
from contextlib import contextmanager, suppress
from pathlib import Path

from bids_dcm import __version__
from bids_dcm.errors import InputError
from bids_dcm.settings import Settings

_M_TRIM_THRESHOLD = -1  # as glibc numbers them
_M_MMAP_THRESHOLD = -3
_TIMEOUT = 20  # s
_LEAST_IN_FLIGHT = 16  # leaves work for workers that join later


@contextmanager
def dask_executor(settings: Settings) -> Iterator[tuple[Executor, int]]:
    """Yield the executor, and how many tasks to keep in flight."""
    address = f"--dask-scheduler {settings.dask_scheduler}"
    try:
        from distributed import Client
    except ImportError as error:
        raise InputError(
            f"{address} needs Dask. Install bids_dcm with its extra: pip install '.[dask]'."
        ) from error
    try:
        client = Client(settings.dask_scheduler, timeout=_TIMEOUT, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(
            f"{address} cannot be reached ({error}). Check that it is running."
        ) from error
    with client:
        try:
            seen = client.run(_outlook, settings.bids_dir)
        except ImportError as error:
            raise InputError(f"{address}: its workers lack bids_dcm. Install it there.") from error
        for worker, outlook in seen.items():
            if outlook != _outlook(settings.bids_dir):
                raise InputError(
                    f"{address}: {worker} has another release of bids_dcm, or cannot see "
                    f"{settings.bids_dir}."
                )
        client.run(_keep_freed_memory)
        in_flight = max(2 * sum(client.nthreads().values()), _LEAST_IN_FLIGHT)
        yield client.get_executor(pure=False), in_flight


def _outlook(folder: Path) -> tuple[str, bool]:
    """Return the release that this process runs, and whether it sees ``folder``."""
    return __version__, folder.is_dir()


def _keep_freed_memory() -> None:
    """Undo Dask's setting of glibc, under which every array is fetched anew from the system."""
    with suppress(AttributeError, OSError, TypeError):  # other C libraries have no such setting
        set_option = ctypes.CDLL(None).mallopt
        set_option(_M_MMAP_THRESHOLD, 32 * 2**20)
        set_option(_M_TRIM_THRESHOLD, 64 * 2**20)
