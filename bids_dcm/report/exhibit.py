"""What a section of a report draws on: one store's tables, its regions, and a place for figures."""

from dataclasses import dataclass, replace
from functools import cached_property

from bids_dcm import __version__
from bids_dcm.derivatives.results import Results
from bids_dcm.files.disk import digest
from bids_dcm.report.maps import Anatomy
from bids_dcm.report.page import Gallery


@dataclass(frozen=True)
class Exhibit(Results):
    """Results with the means to draw them.

    With ``vector``, figures are saved as PDF too. With ``reuse``, those of the shared steps are
    taken from any question's report that has them.
    """

    vector: bool = False
    reuse: bool = False

    def tag(self, effect: str) -> str:
        """Name an effect for a file; the number parts names that differ only in symbols."""
        return f"effect {list(self.effects).index(effect) + 1} {effect[:30]}"

    @cached_property
    def anatomy(self) -> Anatomy:
        """The regions, on the brain if that is possible."""
        if self.store.is_group:
            return Anatomy.of(self.store, self.about("desc-included_runs")["Regions"])
        return Anatomy.of(self.store, self["desc-coverage_regions"]["region"])

    @cached_property
    def gallery(self) -> Gallery:
        """Saves figures to ``figures``, in the folder of the person, the group or its question."""
        folder, *_, stem = self.store.prefix.split("/")
        if self.store.label:
            folder += f"/{self.store.label}"
        dpi = 150 if self.store.is_group else 110
        return Gallery(self.store.root, f"{folder}/figures", stem, vector=self.vector, dpi=dpi)

    @cached_property
    def shared_gallery(self) -> Gallery:
        """The gallery for figures that show only shared steps, and so nothing of the question."""
        shared = {
            step: [entry["Fingerprint"], entry["Files"]]
            for step, entry in self.steps.items()
            if entry.get("Shared")
        }
        group = self.store.root / "group"
        can_reuse = self.reuse and not self.vector
        earlier = (group / "figures", *sorted(group.glob("*/figures"))) if can_reuse else ()
        return replace(self.gallery, made_from=digest([__version__, shared]), earlier=earlier)
