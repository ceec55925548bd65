"""The selection of participants, sessions, tasks and runs, at either level."""

from collections.abc import Collection, Sequence
from pathlib import Path

from bids_dcm.errors import InputError
from bids_dcm.files.names import Name, atlas_label, is_image_path, loosely
from bids_dcm.inputs.filters import read_filter
from bids_dcm.inputs.published import Published
from bids_dcm.prose import flag, listing
from bids_dcm.settings import Settings

_SELECTORS = {
    "sub": "participant_label",
    "ses": "session_label",
    "task": "task_id",
    "run": "run_id",
}


def chosen_labels(entity: str, settings: Settings, found: Collection[str], where: Path) -> set[str]:
    """Return those of the ``found`` labels that were asked for, or all. Run 1 is also run 01."""
    wanted = getattr(settings, _SELECTORS[entity])
    if not wanted:
        return set(found)
    chosen = set()
    for given in wanted:
        label = given.removeprefix(f"{entity}-")
        if entity == "run":
            matches = {other for other in found if loosely(other) == loosely(label)}
        else:
            matches = {label} if label in found else set()
        if not matches:
            raise InputError(
                f"{flag(_SELECTORS[entity])} {label}: there is no {entity}-{label} in {where}. "
                f"Found: {listing(sorted(found), 20)}."
            )
        chosen |= matches
    return chosen


def selected(names: Sequence[Name], settings: Settings, where: Path) -> list[bool]:
    """Mark the names that the selection options and the filter file keep."""
    wanted = read_filter(settings.bids_filter_file).of_scans()
    keep = [wanted.keeps(name) for name in names]
    for entity, option in _SELECTORS.items():
        if getattr(settings, option):
            labels = [name.entities.get(entity) for name in names]
            chosen = chosen_labels(entity, settings, set(filter(None, labels)), where)
            keep = [kept and label in chosen for kept, label in zip(keep, labels, strict=True)]
    if names and not any(keep):
        raise InputError(f"No run in {where} has all the labels that were selected. Select fewer.")
    return keep


def _label(atlas: str) -> str:
    """Return the label that a value of ``--atlases`` has in file names."""
    if is_image_path(atlas):
        return atlas_label(Path(atlas))
    published = Published.recognise(atlas)
    return published.label if published else atlas


def selected_atlases(names: Sequence[Name], settings: Settings) -> list[bool]:
    """Mark the results that are of the atlases asked for, by label or by the label image's path."""
    found = {name.atlas.casefold(): name.atlas for name in names if name.atlas}
    wanted = [name if name.casefold() in found else _label(name) for name in settings.atlases]
    for label in wanted:
        if label.casefold() not in found:
            raise InputError(
                f"--atlases {label}: {settings.output_dir} has results for "
                f"{listing(found.values())}."
            )
    chosen = {found[label.casefold()] for label in wanted}
    return [not wanted or name.atlas in chosen for name in names]
