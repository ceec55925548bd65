"""Finding series outside BIDS's folders: by a pattern, by BIDS-like names, or as SPM's VOIs."""

import os
import re
from collections import Counter, defaultdict
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

from bids_dcm.derivatives.output import is_ours
from bids_dcm.errors import InputError
from bids_dcm.files.disk import read_json
from bids_dcm.files.names import Name, beside, has_extension, stem, usual_case
from bids_dcm.inputs.own import conn
from bids_dcm.inputs.own.parts import study_runs
from bids_dcm.inputs.own.pattern import REGION, Pattern
from bids_dcm.inputs.sources import KINDS, Layout, Source
from bids_dcm.prose import counted, listing
from bids_dcm.settings import Settings

_VOI = Pattern("**/VOI_{region}_{run}.mat")  # SPM appends the number of the run
_LABELLED_FOLDER = re.compile(r"(sub|ses|task)-([A-Za-z0-9]+)")
_SUFFIXES = ("timeseries", "bold")


class _Found(NamedTuple):
    path: Path
    name: Name
    region: str | None


def find_series(root: Path, settings: Settings, notes: list[str]) -> list[Source]:
    """Return every run of series below a folder that need not be BIDS."""
    paths = list(_files(root, settings.output_dir))
    if settings.series_pattern is None:
        found = [file for path in paths if (file := _by_name(path, root))]
    else:
        text = settings.series_pattern.removeprefix(f"{root}/")
        pattern = Pattern(text)
        if study := _study_file(pattern, paths, root):
            runs_in_cells = study_runs(study, root, settings, notes)
            return [replace(source, stated=_sidecar(study)) for source in runs_in_cells]
        found = _by_pattern(pattern, paths, root, notes)
    runs = defaultdict(list)
    for file in found:
        runs[stem(file.name.entities), file.name.extension].append(file)
    taken = {file.path for file in found}
    extensions = {path.suffix for path in taken} - {".tsv"}  # which BIDS uses for much else
    others = [path for path in paths if path.suffix in extensions and path not in taken]
    if others := [path.relative_to(root) for path in others if path != settings.region_names]:
        notes.append(f"Passed over {listing(others, 3)}: not named like the series.")
    return [_source(files, root, settings) for files in runs.values()]


def _study_file(pattern: Pattern, paths: list[Path], root: Path) -> Path | None:
    """Return the one MATLAB file that matches, if nothing says that it is one person's."""
    matches = [path for path in paths if pattern.labels(path.relative_to(root).as_posix()) == {}]
    if len(matches) != 1 or not has_extension(matches[0], ".mat"):
        return None
    return None if "sub" in _own_labels(matches[0], root) else matches[0]


def _own_labels(path: Path, root: Path) -> dict[str, str]:
    """The labels in a file's folders, and in its name if that is BIDS-like or CONN's."""
    parsed = Name.parse(path.name)
    of_conn = conn.FILE.fullmatch(path.name)
    in_name = parsed.entities if parsed else {}
    return (of_conn.groupdict() if of_conn else {}) | _folder_labels(path, root) | in_name


def nothing_found(root: Path, settings: Settings) -> InputError:
    """Say what the folder holds, and how to name series or point at them."""
    paths = list(_files(root, settings.output_dir))
    kinds = Counter("".join(path.suffixes[-2:]) or "other" for path in paths)
    seen = "It has no files."
    if paths:
        commonest = kinds.most_common(1)[0][0]
        example = next((path for path in paths if path.name.endswith(commonest)), paths[0])
        counts = listing((f"{count} {kind}" for kind, count in kinds.most_common()), 4)
        seen = (
            f"It has {counted(len(paths), 'file')} ({counts}), such as {example.relative_to(root)}."
        )
    if settings.series_pattern is not None:
        return InputError(
            f"--series-pattern {settings.series_pattern!r} and the selection match nothing in "
            f"{root}. {seen} Write the whole path from that folder on, in quotes."
        )
    advice = (
        "Name series like sub-01_task-rest_timeseries.csv, or point at them, as with "
        "--series-pattern 'ses-{session}/ts_{subject}.txt'."
    )
    if any(path.suffix == ".h5" for path in paths):
        advice += " HDF5 from giga_connectome 0.4 cannot be read; run a later version."
    return InputError(
        f"{root} has no preprocessed images (sub-*/[ses-*/]func/*_bold.nii.gz or .dtseries.nii) "
        f"and no parcel series that match the selection. {seen} {advice}"
    )


def _files(root: Path, output_dir: Path) -> Iterator[Path]:
    """Yield the files below a folder, in order, but for hidden ones and our own results."""
    visited = set()
    for parent, folders, files in os.walk(root, followlinks=True):
        folder = Path(parent)
        real = folder.resolve()
        if real in visited or (folder != root and (folder == output_dir or is_ours(folder))):
            folders.clear()
            continue
        visited.add(real)
        folders[:] = sorted(name for name in folders if not name.startswith((".", "__MACOSX")))
        yield from (folder / name for name in sorted(files) if not name.startswith((".", "~$")))


def _folder_labels(path: Path, root: Path) -> dict[str, str]:
    """The labels in folders such as sub-01, the input folder included."""
    folders = path.parent.relative_to(root.parent).parts
    return {match[1]: match[2] for name in folders if (match := _LABELLED_FOLDER.fullmatch(name))}


def _by_name(path: Path, root: Path) -> _Found | None:
    """Recognise a BIDS-like name, one of CONN's, or a VOI below a participant's folder."""
    labels = _folder_labels(path, root)
    if "sub" in labels and (voi := _VOI.labels(path.name)):
        region = voi.pop(REGION)
        return _Found(path, Name(labels | voi, "timeseries", ".mat"), region)
    if conn.FILE.fullmatch(path.name):
        return _Found(
            path, Name(_own_labels(path, root), "timeseries", usual_case(path.suffix)), None
        )
    name = Name.parse(path.name)
    if name is None or "sub" not in name.entities or name.suffix not in _SUFFIXES:
        return None
    if KINDS.get(name.extension) not in ("table", "ptseries"):
        return None
    return _Found(path, replace(name, entities=labels | name.entities), None)


def _by_pattern(pattern: Pattern, paths: list[Path], root: Path, notes: list[str]) -> list[_Found]:
    """Label the files that match. A BIDS-like name supplies what the pattern does not."""
    found = []
    changed = {}
    for path in paths:
        labels = pattern.labels(path.relative_to(root).as_posix())
        if labels is None or has_extension(path, ".json"):
            continue
        region = labels.pop(REGION, None)
        entities = _own_labels(path, root)
        for entity, text in labels.items():
            bare = text.removeprefix(f"{entity}-")
            entities[entity] = re.sub(r"[^A-Za-z0-9]", "", bare)
            if not entities[entity]:
                raise InputError(f"{path}: {text!r} has no A to Z or digit to label it. Rename it.")
            if entities[entity] != bare:
                changed[bare] = f"{entity}-{entities[entity]}"
        if "sub" not in entities:
            raise InputError(f"--series-pattern does not say whose {path} is. Add {{subject}}.")
        extension = (
            ".ptseries.nii" if has_extension(path, ".ptseries.nii") else usual_case(path.suffix)
        )
        if KINDS.get(extension) not in ("table", "ptseries"):
            extension = ".txt"
        found.append(_Found(path, Name(entities, "timeseries", extension), region))
    if changed:
        renamed = listing((f"{old} becomes {new}" for old, new in changed.items()), 3)
        notes.append(f"BIDS labels hold only letters and digits, so {renamed}.")
    return found


def _source(files: list[_Found], root: Path, settings: Settings) -> Source:
    """Make a run of its one file, or of its file for each region."""
    by_region: dict[str | None, Path] = {}
    for path, name, region in files:
        if region in by_region:
            raise InputError(
                f"{by_region[region]} and {path} are both {stem(name.entities)}. Tell them apart "
                "with {session}, {task}, {run} or {region} in --series-pattern, or match only one."
            )
        by_region[region] = path
    path, name, _ = files[0]
    region_files = tuple((region, file) for region, file in by_region.items() if region)
    layout = Layout(region_files=region_files)
    return Source(path, name, root, settings.bids_dir, layout=layout, stated=_sidecar(path))


def _sidecar(path: Path) -> dict[str, Any]:
    sidecar = beside(path, f"{path.stem}.json")
    return read_json(sidecar) if sidecar else {}
