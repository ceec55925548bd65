"""Which file, of the several forms of a scan, is read with which atlas."""

from collections import defaultdict
from dataclasses import dataclass, replace
from pathlib import Path

import pandas as pd

from bids_dcm.derivatives.output import generator
from bids_dcm.errors import InputError
from bids_dcm.files.disk import require_file
from bids_dcm.files.names import is_image_path, stem
from bids_dcm.inputs.acquisition import require_any_repetition_time
from bids_dcm.inputs.atlases import Atlas, atlas_of_series, load_atlas
from bids_dcm.inputs.own.names import read_region_table, spelt_out
from bids_dcm.inputs.pipelines import giga
from bids_dcm.inputs.published import FMRIPREP_SPACE, FSL_SPACE, Published, Schaefer
from bids_dcm.inputs.regions import comparable
from bids_dcm.inputs.sources import Cell, Source
from bids_dcm.inputs.spaces import is_adult_mni, with_cohort
from bids_dcm.prose import flag, listing
from bids_dcm.settings import BUILT_IN_ATLASES, Settings

UNNAMED = "unnamed"
_FOR_SERIES = ("regions_in", "region_names", "series_variable")
_ADDED_IN_4S = 56  # XCP-D's 4S atlases are Schaefer's, followed by this many deeper regions


@dataclass(frozen=True)
class Run:
    """A file, and the atlases for which it is read."""

    source: Source
    atlases: list[Atlas]


def plan_runs(sources: list[Source], settings: Settings, notes: list[str]) -> list[Run]:
    """Pair each scan with each atlas, through the form of the scan that suits that atlas best."""
    planned: dict[tuple[Path, str], Run] = {}
    if sources[0].is_image:
        pairs = _image_atlases(sources, settings)
        unused = [flag(name) for name in _FOR_SERIES if getattr(settings, name) is not None]
        notes += [f"{option} is for parcel series, and images are read." for option in unused]
    else:
        sources = [_as_stated(source, settings) for source in sources]
        pairs = _series_atlases(sources, settings)
        pairs = [(_with_given_networks(atlas, settings), own) for atlas, own in pairs]
    if len({atlas.label for atlas, _ in pairs}) < len(pairs):
        raise InputError(f"--atlases {listing(settings.atlases)}: two have one label. Rename one.")
    for atlas, suitable in pairs:
        notes += atlas.notes
        scans = defaultdict(list)
        for source in suitable:
            scans[stem(source.name.acquisition)].append(source)
        for forms in scans.values():
            best, *others = sorted(forms, key=lambda form: _rank(form, atlas))
            place = (best.path, str(best.layout.part))
            planned.setdefault(place, Run(best, [])).atlases.append(atlas)
            if others:
                notes.append(
                    f"For {atlas.label}, reading {_form(best)} and not "
                    f"{listing(map(_form, others))}. Choose with --space or --bids-filter-file."
                )
        if lacking := {stem(source.name.acquisition) for source in sources} - scans.keys():
            notes.append(f"No file suits {atlas.label} for {listing(sorted(lacking), 4)}.")
    if settings.repetition_time is None:
        require_any_repetition_time([run.source for run in planned.values()])
    return [planned[place] for place in sorted(planned)]


def _as_stated(source: Source, settings: Settings) -> Source:
    """Add what the options, or the pipeline that wrote it, say of a series' layout."""
    if settings.region_names is not None:
        require_file(settings.region_names)
    known = source.layout.regions_in
    if "giga" in str(generator(source.root).get("Name")).casefold():
        known = "columns"
    layout = replace(
        source.layout,
        regions_in=settings.regions_in or known,
        region_names=settings.region_names,
        variable=None if isinstance(source.layout.part, Cell) else _one_variable(settings),
    )
    return replace(source, layout=layout)


def _one_variable(settings: Settings) -> str | None:
    if len(settings.series_variables) > 1:
        raise InputError(
            "--series-variable takes several names only for the cell arrays of one MATLAB file. "
            "Give one name, or that file as --series-pattern."
        )
    return next(iter(settings.series_variables), None)


def _with_given_networks(atlas: Atlas, settings: Settings) -> Atlas:
    """Take the networks and hemispheres that ``--region-names`` has beside its names."""
    given = read_region_table(settings.region_names, []) if settings.region_names else None
    if given is None or list(given) == ["name"]:
        return atlas
    if atlas.table is None:
        return replace(atlas, table=given.assign(index=range(1, len(given) + 1)))
    regions = list(atlas.table["name"])
    known = {comparable(region): region for region in regions}
    guesses = spelt_out(list(given["name"]), regions)
    names = [
        known.get(comparable(n), guess) for n, guess in zip(given["name"], guesses, strict=True)
    ]
    columns = given.drop(columns="name").groupby(pd.Series(names)).first().reindex(regions)
    return replace(atlas, table=atlas.table.assign(**columns.set_axis(atlas.table.index)))


def _form(source: Source) -> str:
    """Return what tells a file from other forms of its scan, as ``*space-T1w_bold.nii.gz``."""
    scan = source.name.acquisition
    processing = {key: label for key, label in source.name.entities.items() if key not in scan}
    return f"*{stem(processing)}_{source.name.suffix}{source.name.extension}"


def _rank(source: Source, atlas: Atlas) -> tuple:
    """Return a key that sorts the forms of a scan from the best to the worst.

    In order of weight, we prefer: a preprocessed image, an unsmoothed one, a table to CIFTI
    parcels, a space in which the atlas is drawn, 2 mm voxels, and 91k grayordinates.
    """
    entities = source.name.entities
    spaces = [*filter(None, atlas.images), FSL_SPACE, FMRIPREP_SPACE, entities.get("space")]
    return (
        source.is_image and entities.get("desc") not in ("preproc", None),
        "smooth" in entities.get("desc", "").casefold(),
        source.kind == "ptseries",
        spaces.index(entities.get("space")),
        entities.get("res") not in ("2", "02"),
        entities.get("den") != "91k",
        source.path.name,
    )


def _in_space(sources: list[Source], space: str | None) -> list[Source]:
    """Keep those in ``space``, or those that name none, for which the option states it."""
    if space is None:
        return sources
    if chosen := [source for source in sources if source.name.entities.get("space") == space]:
        return chosen
    if not any("space" in source.name.entities for source in sources):
        return sources
    found = sorted({s.name.entities.get("space", "none") for s in sources})
    raise InputError(f"--space {space}: {sources[0].root} has only {listing(found)}.")


def _image_atlases(sources: list[Source], settings: Settings) -> list[tuple[Atlas, list[Source]]]:
    """Pair each atlas with the images that suit it. Nothing is downloaded unless some do."""
    in_space = _in_space(sources, settings.space)
    pairs = []
    for name in settings.atlases or BUILT_IN_ATLASES[:1]:
        atlas = load_atlas(name, download=False)
        suitable = [source for source in in_space if _suits(source, atlas, settings)]
        if not suitable and all(map(_is_in_scanner_space, in_space)):
            raise InputError(
                f"{atlas.label} suits none of the images in {sources[0].root}, which are in the "
                f"scanner's space. Run fMRIPrep again with --output-spaces {FSL_SPACE}:res-2."
            )
        if not suitable:
            raise InputError(
                f"{atlas.label} suits none of the images in {sources[0].root} "
                f"({listing(sorted(set(map(_form, in_space))), 4)}). NIfTI needs an MNI space "
                "of adults for both image and atlas, or an atlas of your own in the images' space: "
                "put that space in its file name or, if it names none, give --space. CIFTI needs "
                "--atlases FILE.dlabel.nii."
            )
        if atlas.published:
            atlas = load_atlas(name, download=True)
        pairs.append((atlas, suitable))
    return pairs


def _is_in_scanner_space(source: Source) -> bool:
    """fMRIPrep leaves the entity out of images in the scanner's own space."""
    if "space" in source.name.entities or source.kind != "volume":
        return False
    is_fmripreps = "fmriprep" in str(generator(source.root).get("Name")).casefold()
    is_fmripreps &= source.name.entities.get("desc") == "preproc"
    return is_fmripreps or source.companion(["boldref", "xfm"], [".nii.gz", ".txt"]) is not None


def _suits(source: Source, atlas: Atlas, settings: Settings) -> bool:
    """Whether an image is of the atlas's kind, and in a space that the atlas can be laid on."""
    if atlas.is_surface or source.kind == "surface":
        return atlas.is_surface and source.kind == "surface"
    space = source.name.entities.get("space", settings.space)
    if _is_in_scanner_space(source) and (space is None or is_adult_mni(space)):
        return False
    if space is None:
        return True
    space = with_cohort(space, source.name.entities.get("cohort"))
    return atlas.fits(space, is_stated=settings.space is not None)


def _series_label(source: Source) -> tuple[str, Published | None]:
    """Return the label of a series' atlas, and the published atlas if it is one."""
    label = source.name.atlas or UNNAMED
    published = Published.recognise(giga.schaefer_label(source.name) or label)
    return (published.label if published else label), published


def _series_atlases(sources: list[Source], settings: Settings) -> list[tuple[Atlas, list[Source]]]:
    """Pair each atlas that was asked for, or else each that is found, with its series."""
    root = sources[0].root
    files: dict[str, list[Source]] = {}
    published = {}
    for source in _in_space(sources, settings.space):
        label, recognised = _series_label(source)
        files.setdefault(label, []).append(source)
        published[label] = recognised
    pairs = []
    for name in settings.atlases or sorted(files):
        labels = [label for label in files if label.casefold() == name.casefold()]
        if labels:
            atlas = atlas_of_series(root, labels[0], published[labels[0]])
        else:
            can_be_loaded = is_image_path(name) or Published.recognise(name)
            atlas = load_atlas(name, download=False) if can_be_loaded else Atlas(name)
            labels = [label for label in _labels_holding(atlas) if label in files]
        if not labels:
            raise InputError(f"--atlases {name}: the series in {root} are of {listing(files)}.")
        pairs.append((atlas, files[labels[0]]))
    return pairs


def _labels_holding(atlas: Atlas) -> list[str]:
    """Return the labels of the series that may hold an atlas's regions, the likeliest first."""
    if atlas.published is None:
        return [atlas.label, UNNAMED] if atlas.images else []
    if isinstance(atlas.published, Schaefer) and atlas.published.networks == 7:
        return [atlas.label, f"4S{atlas.published.size + _ADDED_IN_4S}Parcels", UNNAMED]
    return [atlas.label, UNNAMED]
