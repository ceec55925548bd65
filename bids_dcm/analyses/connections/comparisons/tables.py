"""How the comparisons' steps and tables are named."""

from typing import NamedTuple

from bids_dcm.derivatives.results import StoredResults

HYPOTHESES = "Hypotheses"
SELECTION = "Selection"


class Comparison(NamedTuple):
    """One ``kind`` of comparison, for the analysis with that ``label``."""

    label: str
    kind: str

    @property
    def step(self) -> str:
        """The name of its step."""
        return self.label + self.kind

    def table(self, suffix: str) -> str:
        """Return the name of one of its tables. Each kind has a ``summary``."""
        return f"desc-{self.step}_{suffix}"


def finished(results: StoredResults, kind: str) -> list[Comparison]:
    """Return the comparisons of one kind that a study has."""
    steps = [step for step in results.steps if step.endswith(kind)]
    return [Comparison(step.removesuffix(kind), kind) for step in steps]
