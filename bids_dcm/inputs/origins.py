"""The data sets from which a derivative was made, which hold what pipelines do not copy."""

from collections.abc import Iterator
from pathlib import Path
from urllib.parse import unquote, urlparse

from bids_dcm.errors import InputError
from bids_dcm.files.disk import read_json


def data_sets_behind(*roots: Path) -> list[Path]:
    """Return data sets, then those on this machine that they were derived from, nearest first."""
    found = list(dict.fromkeys(root.resolve() for root in roots))
    for data_set in found:  # which grows: XCP-D's folder leads to fMRIPrep's, and that to the raw
        for origin in _origins(data_set):
            if _is_reachable(origin) and origin.resolve() not in found:
                found.append(origin.resolve())
    return found


def broken_links(root: Path) -> list[Path]:
    """Return the folders that a data set, or one behind it, names and this machine lacks."""
    links = [link for data_set in data_sets_behind(root) for link in _local_links(data_set)]
    return [link for link in links if not _is_reachable(link)]


def _is_reachable(folder: Path) -> bool:
    try:
        return folder.is_dir() and any(folder.iterdir())
    except OSError:  # as for another user's folder on a cluster
        return False


def _origins(root: Path) -> Iterator[Path]:
    """Yield the places where BIDS and fMRIPrep keep a derivative's source."""
    yield from _local_links(root)
    for below in ("sourcedata/raw", "sourcedata/rawdata", "sourcedata"):
        yield root / below
    for folder in (root, root.parent):
        if folder.name == "derivatives":
            yield folder.parent
            yield folder.parent / "rawdata"


def _local_links(root: Path) -> list[Path]:
    """Return the paths under ``DatasetLinks``. A missing or faulty description has none."""
    try:
        links = read_json(root / "dataset_description.json").get("DatasetLinks")
    except InputError:
        return []
    if not isinstance(links, dict):
        return []
    addresses = [urlparse(str(link)) for name, link in links.items() if name != "templateflow"]
    return [root / unquote(link.path) for link in addresses if link.scheme in ("", "file")]
