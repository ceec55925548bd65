"""Which file, of the several forms of a scan, is read with which atlas."""

import re
from collections import defaultdict
from dataclasses import dataclass
from pathlib import Path

from bids_dcm.errors import InputError
from bids_dcm.files.names import stem
from bids_dcm.inputs.atlases import Atlas, atlas_of_series, load_atlas
from bids_dcm.inputs.published import FMRIPREP_SPACE, FSL_SPACE, Published
from bids_dcm.inputs.sources import Source
from bids_dcm.prose import listing
from bids_dcm.settings import BUILT_IN_ATLASES, Settings

_UNNAMED = "unnamed"


@dataclass(frozen=True)
class Run:
    """A file, and the atlases for which it is read."""

    source: Source
    atlases: list[Atlas]


def plan_runs(sources: list[Source], settings: Settings, notes: list[str]) -> list[Run]:
    """Pair each scan with each atlas, through the form of the scan that suits that atlas best."""
    planned: dict[Path, Run] = {}
    pairs = (
        _image_atlases(sources, settings)
        if sources[0].is_image
        else _series_atlases(sources, settings)
    )
    if len({atlas.label for atlas, _ in pairs}) < len(pairs):
        raise InputError(f"--atlases {listing(settings.atlases)}: two have one label. Rename one.")
    for atlas, suitable in pairs:
        notes += atlas.notes
        scans = defaultdict(list)
        for source in suitable:
            scans[stem(source.name.acquisition)].append(source)
        for forms in scans.values():
            best, *others = sorted(forms, key=lambda form: _rank(form, atlas))
            planned.setdefault(best.path, Run(best, [])).atlases.append(atlas)
            if others:
                notes.append(
                    f"For {atlas.label}, reading {_form(best)} and not "
                    f"{listing(map(_form, others))}. Choose with --space or --bids-filter-file."
                )
        if lacking := {stem(source.name.acquisition) for source in sources} - scans.keys():
            notes.append(f"No file suits {atlas.label} for {listing(sorted(lacking), 4)}.")
    return [planned[path] for path in sorted(planned)]


def _form(source: Source) -> str:
    processing = {k: v for k, v in source.name.entities.items() if k not in source.name.acquisition}
    return f"*{stem(processing)}_{source.name.suffix}{source.name.extension}"


def _rank(source: Source, atlas: Atlas) -> tuple:
    entities = source.name.entities
    spaces = [*filter(None, atlas.images), FSL_SPACE, FMRIPREP_SPACE, entities.get("space")]
    return (
        source.is_image and entities.get("desc") not in ("preproc", None),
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
    pairs, in_space = [], _in_space(sources, settings.space)
    for name in settings.atlases or BUILT_IN_ATLASES[:1]:
        atlas = load_atlas(name, download=False)
        suitable = [source for source in in_space if _suits(source, atlas, settings)]
        if not suitable:
            raise InputError(
                f"{atlas.label} suits none of the images in {sources[0].root} "
                f"({listing(sorted(set(map(_form, in_space))), 4)}). NIfTI needs an MNI space, or "
                "--space and an atlas of your own in it; CIFTI needs --atlases FILE.dlabel.nii."
            )
        pairs.append((load_atlas(name, download=True) if atlas.published else atlas, suitable))
    return pairs


def _suits(source: Source, atlas: Atlas, settings: Settings) -> bool:
    if atlas.is_surface or source.kind == "surface":
        return atlas.is_surface and source.kind == "surface"
    space = source.name.entities.get("space", settings.space)
    if space is None:
        # fMRIPrep leaves the entity out of images in the scanner's own space.
        return source.companion(["boldref", "xfm"], [".nii.gz", ".txt"]) is None
    return (
        "MNI" in space
        or space in atlas.images
        or (settings.space is not None and not atlas.published)
    )


def _series_label(source: Source) -> tuple[str, Published | None]:
    label = source.name.atlas or _UNNAMED
    # giga_connectome 0.5 gives the size in desc, between the atlas and the strategy.
    size = re.match(r"\d+Parcels\d+Networks", source.name.entities.get("desc", ""))
    published = Published.recognise(
        f"Schaefer2018{size[0]}" if size and "Schaefer" in label else label
    )
    return (published.label if published else label), published


def _series_atlases(sources: list[Source], settings: Settings) -> list[tuple[Atlas, list[Source]]]:
    found, root = defaultdict(list), sources[0].root
    for source in _in_space(sources, settings.space):
        found[_series_label(source)].append(source)
    by_label = {label: (published, files) for (label, published), files in found.items()}
    pairs = []
    for name in settings.atlases or sorted(by_label):
        label = next((label for label in by_label if label.casefold() == name.casefold()), None)
        if label is not None:
            pairs.append((atlas_of_series(root, label, by_label[label][0]), by_label[label][1]))
            continue
        atlas = (
            load_atlas(name, download=False)
            if ".nii" in name or Published.recognise(name)
            else Atlas(name)
        )
        holders = (
            [atlas.label] if atlas.published else [atlas.label, _UNNAMED] if atlas.images else []
        )
        if (
            atlas.published
            and atlas.published.family == "Schaefer"
            and atlas.published.networks == 7
        ):
            holders.append(f"4S{atlas.published.size + 56}Parcels")
        holder = next((label for label in holders if label in by_label), None)
        if holder is None:
            raise InputError(f"--atlases {name}: the series in {root} are of {listing(by_label)}.")
        pairs.append((atlas, by_label[holder][1]))
    return pairs
