"""The folders in which published atlases are kept, and the download of a file into one."""

import os
from collections.abc import Callable
from pathlib import Path

from bids_dcm.files.disk import write_bytes

_TIMEOUT = 10  # s


def nilearn_folder(holding: str) -> Path:
    """Return the first of nilearn's folders that holds a file, or else the one that it fills."""
    folders = []
    for variable in ("NILEARN_SHARED_DATA", "NILEARN_DATA"):
        parts = os.environ.get(variable, "").split(os.pathsep)
        folders += [Path(part) for part in parts if part]
    folders.append(_in_home("nilearn_data"))
    # Unlike Path.is_file, this copes with a folder that may not be read.
    holders = (folder for folder in folders if os.path.isfile(folder / holding))  # noqa: PTH113
    return next(holders, folders[0])


def templateflow_folder() -> Path:
    """Return the folder in which TemplateFlow keeps its templates."""
    return Path(os.environ.get("TEMPLATEFLOW_HOME") or _in_home(".cache/templateflow"))


def is_filled(path: Path) -> bool:
    """Whether a file is here. TemplateFlow leaves empty ones for those that it has not fetched."""
    return path.is_file() and path.stat().st_size > 0


def download(url: str, path: Path, is_expected: Callable[[bytes], bool]) -> None:
    """Save a file if its content is as expected. Any failure is an ``OSError``."""
    import requests

    response = requests.get(url, timeout=_TIMEOUT)
    response.raise_for_status()
    if not is_expected(response.content):
        raise UnexpectedContentError(url)
    write_bytes(path, response.content)


class UnexpectedContentError(OSError):
    """The reply is not the file that was asked for."""


def _in_home(name: str) -> Path:
    # Unlike Path.home, this copes with a user id that has no home.
    return Path(os.path.expanduser("~")) / name  # noqa: PTH111
