"""What must be settled before the numerical libraries are imported: threads, memory and caches."""

import atexit
import gc
import os
import shutil
import tempfile
from pathlib import Path

from bids_dcm.errors import InputError

_THREADS = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS")
_OBJECTS_BETWEEN_COLLECTIONS = 100_000  # at Python's 700, collecting is a third of the imports
_CACHES = {
    "NUMBA_CACHE_DIR": "numba",
    "MPLCONFIGDIR": "matplotlib",
    "_MNE_FAKE_HOME_DIR": "mne",
    "TORCHINDUCTOR_CACHE_DIR": "torch",
    "XDG_CACHE_HOME": "other",
    "TMPDIR": "tmp",
}


def prepare_environment(threads: int, work_dir: Path | None) -> None:
    """Give every cache a writable folder, also for a user with no home on a read-only system."""
    os.environ.update(dict.fromkeys(_THREADS, str(threads)))
    gc.set_threshold(_OBJECTS_BETWEEN_COLLECTIONS)
    home = os.path.expanduser("~")  # noqa: PTH111
    if work_dir is None and not os.access(home, os.W_OK):
        # A read-only container may have nothing writable but its shared memory.
        places = (os.environ.get("TMPDIR", ""), "/tmp", "/dev/shm")
        place = next((place for place in places if os.access(place, os.W_OK)), None)
        if place is None:
            raise InputError("There is no writable home or temporary folder. Name one with -w.")
        work_dir = Path(tempfile.mkdtemp(prefix="bids_dcm-", dir=place))
        atexit.register(shutil.rmtree, work_dir, ignore_errors=True)
    if work_dir is None:
        return
    for variable, name in _CACHES.items():
        try:
            (work_dir / name).mkdir(parents=True, exist_ok=True)
        except OSError as error:
            raise InputError(f"-w {work_dir} cannot be written to ({error.strerror}).") from error
        os.environ[variable] = str(work_dir / name)
