"""Finding SPM's data sets, and giving each a BIDS name."""

import re
from collections import defaultdict
from collections.abc import Iterator
from pathlib import Path

from bids_dcm.errors import InputError
from bids_dcm.files.names import Name, stem
from bids_dcm.inputs.meeg_files import DATATYPES, RecordingFile
from bids_dcm.inputs.spm.header import Header
from bids_dcm.inputs.spm.recording import channel_types
from bids_dcm.prose import listing

_SUFFIXES = {"ave", "epo", "meeg", *DATATYPES}
_CONVERTED = re.compile(r"spm(eeg|8|12)_.*")  # the name that conversion gives
_ENTITY = re.compile(r"([a-z]+)-([A-Za-z0-9]+)")


def find_spm(root: Path, patterns: list[str], notes: list[str]) -> Iterator[RecordingFile]:
    """Yield the data sets of averages or trials among the MATLAB files that match."""
    paths = {path for pattern in patterns for path in root.glob(f"{pattern}.[mM][aA][tT]")}
    for path in sorted(paths):
        if path.name.startswith("."):
            continue
        try:
            file = _described(path, root, notes)
        except InputError as error:
            if not path.with_suffix(".dat").exists():
                notes.append(f"Passed over: {error}")
                continue
            # It is a data set, so it fails as a run of its own, and the others go on.
            name = Name(_entities(path.relative_to(root)), "epo", ".mat")
            file = RecordingFile(path, name, _folder_type(path) or "eeg")
        if file:
            yield file


def _described(path: Path, root: Path, notes: list[str]) -> RecordingFile | None:
    header = Header.read(path)
    if header is None:
        return None
    if header.suffix is None:
        notes.append(f"{path.name} holds neither averages nor trials over time, and is not read.")
        return None
    name = Name(_entities(path.relative_to(root)), header.suffix, ".mat")
    return RecordingFile(
        path, name, _folder_type(path) or _sensor_type(header), header.samples_path
    )


def _folder_type(path: Path) -> str | None:
    return path.parent.name if path.parent.name in DATATYPES else None


def _sensor_type(header: Header) -> str:
    types = set(channel_types(header))
    if types & {"mag", "grad"}:
        return "meg"
    return "eeg" if "eeg" in types else "ieeg"


def _entities(relative: Path) -> dict[str, str]:
    """Return the entities in a file's folders and name, less the prefixes of SPM's steps.

    Other words become ``acq``, to tell files apart. With no ``sub-``, the path is the participant.
    """
    path = relative.with_suffix("").as_posix()
    _, marker, rest = relative.stem.partition("sub-")
    words = (marker + rest if marker else relative.stem).split("_")
    matches = map(_ENTITY.fullmatch, [*relative.parent.parts, *words])
    entities = {match[1]: match[2] for match in matches if match}
    if "sub" not in entities:
        return {"sub": _label(path)}
    others = [word for word in words if word not in _SUFFIXES and not _ENTITY.fullmatch(word)]
    if others:
        entities["acq"] = _label(entities.get("acq", "") + "".join(others))
    return entities


def _label(text: str) -> str:
    return re.sub(r"[^A-Za-z0-9]", "", text) or "unnamed"


def taken_as(file: RecordingFile) -> str | None:
    """Say which name a file was given, unless that is plain from its own."""
    given = stem(file.name.acquisition)
    return None if given in file.path.name else f"{file.path.name} is taken as {given}"


def last_stages(files: list[RecordingFile], notes: list[str]) -> list[RecordingFile]:
    """Keep the last of the files that SPM's steps made of one recording, each with a new prefix."""
    stages = defaultdict(list)
    for file in files:
        converted = _CONVERTED.search(file.path.stem) if "sub-" not in file.path.stem else None
        stages[file.path.parent, converted[0] if converted else file.path.name].append(file)
    kept = []
    for own in stages.values():
        last = max(own, key=lambda file: len(file.path.stem))
        if others := [
            file.path.name for file in own if not last.path.stem.endswith(file.path.stem)
        ]:
            raise InputError(
                f"{last.path} and {listing(others)} come from one recording, and neither from the "
                "other. Which is to be fitted? Keep only that one in the folder."
            )
        if earlier := [file.path.name for file in own if file != last]:
            notes.append(
                f"Reading {last.path.name}, and not its earlier stages {listing(earlier)}."
            )
        kept.append(last)
    return kept
