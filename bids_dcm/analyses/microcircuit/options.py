"""The options of the microcircuit."""

from dataclasses import dataclass
from pathlib import Path

from bids_dcm.options import FILE, Options, option


@dataclass(frozen=True, kw_only=True)
class MicrocircuitOptions(Options):
    """All else is in the model file."""

    heading = "Microcircuit"

    model: Path | None = option(None, "the microcircuit's model file", level="participant", **FILE)
