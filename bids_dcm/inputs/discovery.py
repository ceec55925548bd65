"""Finding the runs of a data set, and telling what kind of data set it is."""

import re
import warnings
from pathlib import Path

from bids import BIDSLayout, BIDSLayoutIndexer

from bids_dcm.derivatives.output import generator, is_ours
from bids_dcm.errors import InputError
from bids_dcm.files.disk import read_json
from bids_dcm.files.names import Name, image_stem
from bids_dcm.inputs.filters import read_filter
from bids_dcm.inputs.own.parts import by_session
from bids_dcm.inputs.own.search import find_series, nothing_found
from bids_dcm.inputs.pipelines import giga, halfpipe, xcpd
from bids_dcm.inputs.selection import chosen_labels, selected
from bids_dcm.inputs.sources import KINDS, Source
from bids_dcm.prose import counted, listing
from bids_dcm.settings import Settings

# pybids indexes only what may be a run: the time that it takes follows the number of files.
_NOT_A_RUN = re.compile(
    r"""
    ^/(?!                   # any path below the root, except
        sub-[^/]+           # a participant's folder,
        (/ses-[^/]+)?       # a session's,
        (/func              # the func folder of either,
            (/sub-[^/]*(bold|timeseries)\.(?!json)[^/]+)?   # and a run in it, but no sidecar
        )?$
    ).
    """,
    re.VERBOSE,
)
_DERIVED_RUNS = ("sub-*_space-*_bold.*nii*", "sub-*_desc-*_bold.*nii*", "sub-*series.*")
_ANY_RUNS = ("sub-*_bold.*nii*", "sub-*series.*")
_MINIMAL = ("sub-*_boldref.nii*", "sub-*_xfm.txt")
_NOT_PARCELS = ("confounds", "melodic", "aroma", "ica")  # how the desc of other series starts


def find_sources(settings: Settings, notes: list[str]) -> list[Source]:
    """Return the selected images or, if there are none to prefer, the selected parcel series."""
    if settings.series_pattern is not None:
        return _outside_bids(settings.bids_dir, settings, notes)
    root = input_root(settings.bids_dir, notes)
    _require_resampled(root)
    if halfpipe.has_series(root) or not _has_runs(root, _ANY_RUNS):
        return _outside_bids(root, settings, notes)
    folders = {path.name.removeprefix("sub-") for path in root.glob("sub-*") if path.is_dir()}
    people = chosen_labels("sub", settings, folders, root)
    paths = giga.without_scrubbed(_index(root, people), root, notes)
    sources = [
        run for file in _sources(root, paths, settings, notes) for run in by_session(file, notes)
    ]
    sources = _images_or_series(_filtered(sources, settings, notes))
    if not sources:
        raise nothing_found(root, settings)
    if not settings.skip_bids_validation:
        _check_description(root, sources, settings, notes)
    keep = selected([source.name for source in sources], settings, root)
    sources = [source for source, kept in zip(sources, keep, strict=True) if kept]
    if empty := people - {source.name.entities["sub"] for source in sources}:
        notes.append(f"No run matches for {listing(f'sub-{label}' for label in sorted(empty))}.")
    return _without_repeats(sources, notes)


def _require_resampled(root: Path) -> None:
    """Refuse a folder, or a raw data set, in which fMRIPrep has written only its transforms."""
    if _has_runs(root, _DERIVED_RUNS):
        return
    for folder in (root, *root.glob("derivatives/*")):
        if _has_runs(folder, _MINIMAL) and not _has_runs(folder, _ANY_RUNS):
            raise InputError(
                f"{folder} has fMRIPrep's references and transforms, and no preprocessed images. "
                "Run fMRIPrep again with --level full."
            )


def _outside_bids(root: Path, settings: Settings, notes: list[str]) -> list[Source]:
    """Return the selected series of a folder that is not laid out as BIDS asks."""
    sources = [
        run for file in find_series(root, settings, notes) for run in by_session(file, notes)
    ]
    if settings.series_pattern is None:
        sources = [source for source in sources if _is_a_run(source.name)]
    sources = _filtered(sources, settings, notes)
    if not sources:
        raise nothing_found(root, settings)
    keep = selected([source.name for source in sources], settings, root)
    sources = [source for source, kept in zip(sources, keep, strict=True) if kept]
    return _without_repeats(halfpipe.of_one_feature(sources), notes)


def _images_or_series(sources: list[Source]) -> list[Source]:
    """Prefer preprocessed images to parcel series, and those to any other images."""
    images = [source for source in sources if source.is_image]
    # SPM keeps an image's positions in a .mat file of the image's name.
    positions = {image.path.with_name(f"{image_stem(image.path)}.mat") for image in images}
    series = [s for s in sources if not s.is_image and s.path not in positions]
    if any(image.name.entities.get("desc") == "preproc" for image in images):
        return images
    return series or images


def input_root(bids_dir: Path, notes: list[str]) -> Path:
    """The folder itself or, for a raw data set, one under ``derivatives``: fMRIPrep's first."""
    if _has_runs(bids_dir, _DERIVED_RUNS):
        return bids_dir
    candidates = [
        *bids_dir.glob("derivatives/*"),
        *bids_dir.glob("derivatives/*/*"),
        bids_dir / "derivatives",
        bids_dir / "fmriprep",
    ]
    nested = [path for path in candidates if not is_ours(path) and _has_input(path)]
    nested.sort(key=lambda path: (not _is_fmriprep(path), path))
    if len(nested) > 1:
        notes.append(
            f"Reading {nested[0]}, and not {listing(p.name for p in nested[1:])}. To use one of "
            "those, give it as the input folder."
        )
    return nested[0] if nested else bids_dir


def _is_fmriprep(root: Path) -> bool:
    return "fmriprep" in f"{generator(root).get('Name')}{root.name}".lower()


def _has_input(root: Path) -> bool:
    return _has_runs(root, _ANY_RUNS) or halfpipe.has_series(root)


def _has_runs(root: Path, patterns: tuple[str, ...]) -> bool:
    folders = ("sub-*/func", "sub-*/ses-*/func")
    return any(any(root.glob(f"{folder}/{pattern}")) for folder in folders for pattern in patterns)


def _filtered(sources: list[Source], settings: Settings, notes: list[str]) -> list[Source]:
    """Keep the files that pass ``--bids-filter-file``."""
    path = settings.bids_filter_file
    wanted = read_filter(path)
    if path and not wanted.allowed:
        notes.append(f'{path} names no entity under "bold", so it filters nothing.')
    kept = [source for source in sources if wanted.keeps(source.name)]
    if sources and not kept:
        raise InputError(f"No run in {sources[0].root} passes {path}. Check its labels.")
    return kept


def _index(root: Path, people: set[str]) -> list[Path]:
    """Return the files of these people that may be runs."""
    labels = "|".join(map(re.escape, people))
    others = re.compile(rf"^/sub-(?!({labels})(/|$))")  # the folders of everyone else
    indexer = BIDSLayoutIndexer(validate=False, index_metadata=False, ignore=[others, _NOT_A_RUN])
    try:
        with warnings.catch_warnings(action="ignore"):
            layout = BIDSLayout(
                root, validate=False, config=["bids", "derivatives"], indexer=indexer
            )
            found = layout.get(return_type="filename")
    except ValueError as error:
        raise InputError(f"{root} cannot be searched: {error}") from error
    return sorted(root / Path(path).relative_to(layout.root) for path in found)


def _sources(root: Path, paths: list[Path], settings: Settings, notes: list[str]) -> list[Source]:
    """Keep the files that are runs. One whose name contradicts its folders is refused or noted."""
    sources = []
    misnamed = []
    for path in paths:
        if path.parent.name != "func":
            continue
        name = Name.parse(path.name)
        folders = path.parent.parent.relative_to(root).parts  # sub-01, ses-pre
        implied = dict(folder.split("-", 1) for folder in folders)
        if name is None or not name.has_entities(implied):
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
    """Whether a file holds BOLD magnitudes of the whole brain, as an image or as parcel means."""
    if name.entities.get("part") not in (None, "mag") or "hemi" in name.entities:
        return False
    if KINDS[name.extension] in ("volume", "surface"):
        return name.suffix == "bold"
    if name.extension == ".tsv" and name.suffix != "timeseries":
        return False
    if name.entities.get("desc", "").lower().startswith(_NOT_PARCELS):
        return False
    return name.entities.get("stat", "mean") == "mean"


def _check_description(
    root: Path, sources: list[Source], settings: Settings, notes: list[str]
) -> None:
    """Note a missing description, and refuse a data set that has every sign of being raw."""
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
    scans = {_scan(source) for source in sources}
    joined = set()  # what a concatenation of the runs would be called
    for source in sources:
        shorter = {_scan(source, without) for without in xcpd.JOINED_OVER}
        joined |= shorter - {_scan(source)}

    def repeats(source: Source) -> bool:
        if "echo" in source.name.entities and _scan(source, without=("echo",)) in scans:
            return True
        return _scan(source) in joined and (not source.is_image or source.is_denoised)

    dropped = [source.path.name for source in sources if repeats(source)]
    if dropped:
        notes.append(
            f"Passed over {counted(len(dropped), 'file')} with a single echo, or with runs joined "
            f"together: {listing(dropped, 2)}."
        )
    return [source for source in sources if not repeats(source)]


def _scan(source: Source, without: tuple[str, ...] = ()) -> frozenset[tuple[str, str]]:
    """Return a file's acquisition entities, in a form that a set can hold."""
    entities = source.name.acquisition
    return frozenset((key, label) for key, label in entities.items() if key not in without)
