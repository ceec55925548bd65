"""Opening what the command line wrote."""

import warnings
from dataclasses import dataclass
from functools import cached_property
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from bids_dcm.derivatives import named
from bids_dcm.derivatives.currency import current_steps
from bids_dcm.derivatives.output import check_format, input_of, is_ours
from bids_dcm.derivatives.results import StoredResults
from bids_dcm.derivatives.store import Entry, Store, tables_of
from bids_dcm.errors import InputError
from bids_dcm.prose import counted, listing, summed_up
from bids_dcm.report.families import FINDINGS, findings_table
from bids_dcm.stats.corrections import ALPHA
from bids_dcm.workflows.findings import families_of

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True)
class _Current(StoredResults):
    """Stored results without those that are out of date, found without writing."""

    @cached_property
    def steps(self) -> dict[str, Entry]:
        return current_steps(self.store, input_of(self.store.root))

    @property
    def names(self) -> list[str]:
        return [name for entry in self.steps.values() for name in tables_of(entry)]


class Results:
    """The tables of one question, and of the runs behind it. :func:`load` returns this.

    With several atlases or tasks, every table starts with a column ``study`` that names them.
    """

    def __init__(self, output_dir: Path, stores: list[Store]) -> None:
        self.output_dir = output_dir
        self._studies = [_Current(store) for store in stores]

    def __repr__(self) -> str:
        effects = {effect for study in self._studies for effect in study.effects}
        return summed_up(
            self,
            self.output_dir,
            counted(len(effects), "effect"),
            counted(len(self.names), "table") + " of the group",
        )

    @property
    def names(self) -> list[str]:
        """The endings of the group's tables."""
        return sorted({name for study in self._studies for name in study.names})

    @cached_property
    def findings(self) -> pd.DataFrame:
        """The report's first table, with ``p_fwe`` within each family and ``p_overall``."""
        if not any(study.effects for study in self._studies):
            raise InputError(
                f"{self.output_dir} has no current tests. Run the group level with a question, "
                "such as --contrast."
            )
        return self._stacked({study.store: _findings(study) for study in self._studies})

    def table(self, ending: str) -> pd.DataFrame:
        """Read the table whose file name has this ending, such as ``"coupling_stats"``.

        A table that only the runs have is stacked, behind columns ``scan`` and ``atlas``.
        """
        wanted = ending.removesuffix(".tsv").lstrip("_")
        if name := _only_match(wanted, self.names):
            having = [study for study in self._studies if name in study]
            return self._stacked({study.store: study[name].copy() for study in having})
        runs = [_Current(store) for store in Store.find(self.output_dir, "sub-*")]
        of_runs = sorted({name for run in runs for name in run.names})
        if name := _only_match(wanted, of_runs):
            tables = {
                (run.store.run, run.store.name.atlas): run[name] for run in runs if name in run
            }
            stacked = pd.concat(tables, names=["scan", "atlas"])
            return stacked.reset_index(["scan", "atlas"]).reset_index(drop=True)
        raise InputError(
            f"No current table in {self.output_dir} ends in {ending!r}. There are: "
            f"{listing([*self.names, *of_runs], 100)}."
        )

    def plot(self) -> "Figure":
        """Draw the smallest overall p of each family of tests."""
        from bids_dcm.plotting import plots, style

        tested = self.findings.dropna(subset="p_fwe")
        keys = [key for key in ("study", "effect") if key in tested and tested[key].nunique() > 1]
        smallest = tested.groupby([*keys, "family"], sort=False)[["p_fwe", "p_overall"]].min()
        labels = [": ".join(row) for row in smallest.index.to_frame().to_numpy()]
        figure, axes = plots.new_axes(8.0, 1.4 + 0.22 * len(smallest))
        places = np.arange(len(smallest))
        axes.barh(places, style.log_p(smallest["p_fwe"]), color="0.8", label="within its family")
        axes.barh(places, style.log_p(smallest["p_overall"]), color=style.BLUE, label="overall")
        axes.axvline(-np.log10(ALPHA), color="black", ls=":", label=f"p = {ALPHA}")
        axes.set_yticks(places, [style.short(label, 70) for label in labels])
        axes.set(xlabel="Corrected p, as −log10", ylim=(len(smallest) - 0.4, -0.6))
        axes.legend(loc="lower right")
        return figure

    def _stacked(self, tables: dict[Store, pd.DataFrame]) -> pd.DataFrame:
        if len(self._studies) == 1:
            return next(iter(tables.values()))
        by_study = {Path(store.prefix).name: table for store, table in tables.items()}
        return pd.concat(by_study, names=["study"]).reset_index("study").reset_index(drop=True)


def load(output_dir: str | PathLike[str], name: str | None = None) -> Results:
    """Open an output folder. Nothing is written. What is out of date is left out, with a warning.

    Parameters
    ----------
    output_dir
        The folder that ``bids-dcm`` wrote to.
    name
        The ``--name`` of a question, if it had one.

    Returns
    -------
    Results
        Its ``findings``, and any ``table`` by the ending of its file's name.

    Examples
    --------
    >>> results = bids_dcm.load("out")
    >>> results.findings["effect"].unique().tolist()
    ['session drug - placebo']
    >>> results.table("summaries_stats")["level"].unique().tolist()
    ['region', 'network', 'brain']
    """
    root = Path(output_dir)
    if not is_ours(root):
        raise InputError(f"{root} is no output folder of bids_dcm. Give the one that has logs/.")
    check_format(root)
    has_group = name or Store.find(root, "group")
    remedy = "To ask it, run the group level of bids-dcm."
    results = Results(root, named.require_stores(root, name, remedy) if has_group else [])
    for study in results._studies:
        made = [step for step, entry in study.store.status().items() if "Problem" not in entry]
        if stale := [step for step in made if step not in study.steps]:
            message = f"{study.store.prefix}: out of date, and left out: {listing(stale, 20)}."
            warnings.warn(f"{message} Ask this question again.", stacklevel=2)
    return results


def _findings(study: StoredResults) -> pd.DataFrame:
    """Read the findings or, where an earlier release wrote none, make them from its tests."""
    if FINDINGS in study:
        return study[FINDINGS]
    return findings_table(study, families_of(study)).frame


def _only_match(ending: str, names: list[str]) -> str | None:
    whole = [name for name in names if ending in (name, name.partition("-")[2])]
    matches = whole or [name for name in names if name.endswith(ending)]
    if len(matches) > 1:
        raise InputError(f"Several tables end in {ending!r}: {listing(matches, 20)}. Name one.")
    return matches[0] if matches else None
