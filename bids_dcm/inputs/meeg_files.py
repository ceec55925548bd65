"""A file of M/EEG or LFP that was found, in any format."""

from pathlib import Path
from typing import NamedTuple

from bids_dcm.files.names import Name

DATATYPES = ("eeg", "meg", "ieeg")


class RecordingFile(NamedTuple):
    """A file of averages or of epochs. ``samples`` is a second file, if it is only a header."""

    path: Path
    name: Name
    datatype: str
    samples: Path | None = None
