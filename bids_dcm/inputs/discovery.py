"""Finding the runs of a data set, and telling what kind of data set it is."""

import re
import warnings
from pathlib import Path
from typing import Any

from bids import BIDSLayout, BIDSLayoutIndexer
from bids.layout import Query

from bids_dcm.derivatives.output import generator, is_ours
from bids_dcm.errors import InputError
from bids_dcm.files.disk import read_json
from bids_dcm.files.names import Name
from bids_dcm.inputs.selection import chosen_labels, selected
from bids_dcm.inputs.sources import KINDS, Source
from bids_dcm.prose import counted, listing
from bids_dcm.settings import Settings

# pybids indexes only what may be a run: the time that it takes follows the number of files.
_NOT_A_RUN = re.compile(
    r"^/(?!sub-[^/]+(/ses-[^/]+)?(/func(/sub-[^/]*(bold|timeseries)\.(?!json)[^/]+)?)?$)."
)


def find_sources(settings: Settings, notes: list[str]) -> list[Source]:
    """Return the selected images or, if there are none to prefer, the selected parcel series."""
    root = input_root(settings.bids_dir, notes)
    folders = {path.name.removeprefix("sub-") for path in root.glob("sub-*") if path.is_dir()}
    people = chosen_labels("sub", settings, folders, root)
    sources = _sources(root, _index(root, people, _filters(settings)), settings, notes)
    series = [source for source in sources if not source.is_image]
    preprocessed = [s for s in sources if s.is_image and s.name.entities.get("desc") == "preproc"]
    sources = series if series and not preprocessed else [s for s in sources if s.is_image]
    if not sources:
        raise InputError(
            f"{root} has no preprocessed images (sub-*/[ses-*/]func/*_bold.nii.gz or "
            ".dtseries.nii) and no parcel series (*_timeseries.tsv or .ptseries.nii) that match "
            "the selection. HDF5 from giga_connectome 0.4 cannot be read; run a later version."
        )
    if not settings.skip_bids_validation:
        _check_description(root, sources, settings, notes)
    keep = selected([source.name for source in sources], settings, root)
    sources = [source for source, kept in zip(sources, keep, strict=True) if kept]
    if empty := people - {source.name.entities["sub"] for source in sources}:
        notes.append(f"No run matches for {listing(f'sub-{label}' for label in sorted(empty))}.")
    return _without_repeats(sources, notes)


def input_root(bids_dir: Path, notes: list[str]) -> Path:
    """The folder itself or, for a raw data set, one under ``derivatives``: fMRIPrep's first."""
    if _has_runs(
        bids_dir, ("sub-*_space-*_bold.*nii*", "sub-*_desc-*_bold.*nii*", "sub-*series.*")
    ):
        return bids_dir
    nested = [
        *bids_dir.glob("derivatives/*"),
        *bids_dir.glob("derivatives/*/*"),
        bids_dir / "derivatives",
        bids_dir / "fmriprep",
    ]
    nested = [
        p for p in nested if not is_ours(p) and _has_runs(p, ("sub-*_bold.*nii*", "sub-*series.*"))
    ]
    nested.sort(key=lambda p: ("fmriprep" not in f"{generator(p).get('Name')}{p.name}".lower(), p))
    if len(nested) > 1:
        notes.append(
            f"Reading {nested[0]}, and not {listing(p.name for p in nested[1:])}. To use one of "
            "those, give it as the input folder."
        )
    return nested[0] if nested else bids_dir


def _has_runs(root: Path, patterns: tuple[str, ...]) -> bool:
    folders = ("sub-*/func", "sub-*/ses-*/func")
    return any(any(root.glob(f"{folder}/{pattern}")) for folder in folders for pattern in patterns)


def _filters(settings: Settings) -> dict[str, Any]:
    """Read a filter file in fMRIPrep's form, with its entities under "bold" or at the top."""
    if settings.bids_filter_file is None:
        return {}
    given = read_json(settings.bids_filter_file)
    if any(isinstance(value, dict) for value in given.values()):
        given = given.get("bold") or given.get("timeseries") or {}

    def query(value: Any) -> Any:
        if isinstance(value, list):
            return [query(item) for item in value]
        return Query.NONE if value is None else Query.ANY if value == "*" else value

    return {key: query(value) for key, value in given.items() if key not in ("suffix", "datatype")}


def _index(root: Path, people: set[str], filters: dict[str, Any]) -> list[Path]:
    others = re.compile(rf"^/sub-(?!({'|'.join(map(re.escape, people))})(/|$))")
    indexer = BIDSLayoutIndexer(validate=False, index_metadata=False, ignore=[others, _NOT_A_RUN])
    try:
        with warnings.catch_warnings(action="ignore"):
            layout = BIDSLayout(
                root, validate=False, config=["bids", "derivatives"], indexer=indexer
            )
            found = layout.get(return_type="filename", **filters)
    except ValueError as error:
        raise InputError(f"{root} cannot be searched with these filters: {error}") from error
    return sorted(root / Path(path).relative_to(layout.root) for path in found)


def _sources(root: Path, paths: list[Path], settings: Settings, notes: list[str]) -> list[Source]:
    sources, misnamed = [], []
    for path in (path for path in paths if path.parent.name == "func"):
        name = Name.parse(path.name)
        folders = dict(part.split("-", 1) for part in path.relative_to(root).parts[:-2])
        if name is None or not folders.items() <= name.entities.items():
            misnamed.append(path)
        elif name.extension in KINDS and _is_a_run(name):
            sources.append(Source(path, name, root, settings.bids_dir))
    if misnamed:
        problem = f"{listing(misnamed, 3)}: not a BIDS name, or not that of its folders."
        if not settings.skip_bids_validation:
            raise InputError(f"{problem} Rename it, or pass it over with --skip-bids-validation.")
        notes.append(f"Passed over {problem}")
    return sources


def _is_a_run(name: Name) -> bool:
    if name.entities.get("part") not in (None, "mag") or "hemi" in name.entities:
        return False
    if KINDS[name.extension] in ("volume", "surface"):
        return name.suffix == "bold"
    other = (
        name.entities.get("desc", "").lower().startswith(("confounds", "melodic", "aroma", "ica"))
    )
    is_mean = name.entities.get("stat", "mean") == "mean"
    return (name.suffix == "timeseries" or name.extension != ".tsv") and is_mean and not other


def _check_description(
    root: Path, sources: list[Source], settings: Settings, notes: list[str]
) -> None:
    path = root / "dataset_description.json"
    if not path.exists():
        notes.append(f"{path} is missing, so the folder is not valid BIDS.")
        return
    description = read_json(path)
    derived = description.get("DatasetType") == "derivative" or generator(root)
    unmarked = all(s.is_image and s.name.entities == s.name.acquisition for s in sources)
    if unmarked and not derived and settings.space is None:
        raise InputError(
            f"{root} looks like raw data, and has no derivatives. Run fMRIPrep first; or, if these "
            "images are preprocessed, state their template with --space."
        )


def _without_repeats(sources: list[Source], notes: list[str]) -> list[Source]:
    """Drop single echoes beside their combination, and concatenations beside their runs."""
    scans = {frozenset(source.name.acquisition.items()) for source in sources}
    joined = {
        frozenset(pair for pair in scan if pair[0] not in over)
        for scan in scans
        for over in (("run",), ("run", "dir"))
        if "run" in dict(scan)
    }

    def repeats(source: Source) -> bool:
        scan = frozenset(source.name.acquisition.items())
        combined = frozenset(pair for pair in scan if pair[0] != "echo")
        return (combined != scan and combined in scans) or (not source.is_image and scan in joined)

    if dropped := [source.path.name for source in sources if repeats(source)]:
        notes.append(
            f"Passed over {counted(len(dropped), 'file')} with a single echo, or with runs joined "
            f"together: {listing(dropped, 2)}."
        )
    return [source for source in sources if not repeats(source)]
