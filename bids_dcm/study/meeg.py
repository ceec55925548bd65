"""What an analysis of M/EEG or LFP is handed, and what it says of the files that it needs."""

from dataclasses import dataclass
from pathlib import Path

from bids_dcm.study.steps import Step


@dataclass(frozen=True)
class MeegRun:
    """One recording's file, with its BIDS URI. ``samples`` is a second file, if it has one."""

    path: Path
    uri: str
    device: str = "cpu"
    samples: Path | None = None

    @property
    def files(self) -> list[Path]:
        """All that is read of it."""
        return [self.path, self.samples] if self.samples else [self.path]


@dataclass(frozen=True)
class MeegStep(Step[MeegRun]):
    """A step that reads one recording. Its recipe's ``inputs`` list the other files' hashes."""

    needs_epochs: bool
