"""Everything that a user can choose, as one frozen value that is passed down.

The options here are those that several analyses share. An analysis declares its own in its folder.
None or () leaves a choice to the data.
"""

import re
from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import Any, TypeVar

from bids_dcm.errors import InputError
from bids_dcm.options import (
    BAND,
    COUNT,
    FILE,
    LABELS,
    NAMES,
    POSITIVE,
    SHARE,
    Number,
    Options,
    name_or_path,
    option,
    path,
    require_rising,
    switch,
)
from bids_dcm.prose import flag

FORMAT_VERSION = 1
"""Of the output folder, and of the settings and other files that it holds."""

BUILT_IN_ATLASES = (
    "Schaefer100",
    "Schaefer200",
    "Schaefer400",
    "AAL90",
    "AAL116",
    "Tian1",
    "Tian2",
)
"""Those that are fetched ahead of time unless others are named; the first is the default."""

ATLAS_CHOICES = (
    "Schaefer100 to Schaefer1000 in hundreds, AAL90, AAL116, Tian1, Tian2, a sum such as "
    "Schaefer100+Tian1"
)

Own = TypeVar("Own", bound=Options)


@dataclass(frozen=True, kw_only=True)
class Selection(Options):
    """Which runs are read, and what is done with them."""

    heading = "Selection"

    participant_label: tuple[str, ...] = option(
        (), "people to take, with or without sub-", aliases=("--participant-labels",), **LABELS
    )
    session_label: tuple[str, ...] = option(
        (), "sessions to take", aliases=("--session-id", "--session-labels"), **LABELS
    )
    task_id: tuple[str, ...] = option((), "tasks to take", aliases=("-t", "--task-label"), **LABELS)
    run_id: tuple[str, ...] = option((), "runs to take", aliases=("--run-label",), **LABELS)
    space: str | None = option(
        None,
        "the template space to read, or that of images that name none",
        level="participant",
        metavar="LABEL",
    )
    bids_filter_file: Path | None = option(
        None, "entities to select, in fMRIPrep's JSON form", **FILE
    )
    events: Path | None = option(
        None,
        "one table of events for all runs, for taskdcm or to test trial_type (default: their "
        "events.tsv)",
        **FILE,
    )
    skip_bids_validation: bool = switch(
        "pass over misnamed files and a faulty description",
        aliases=("--skip-bids-validator",),
        level="participant",
    )
    analyses: tuple[str, ...] = option(
        (),
        "from {analyses} (default: {defaults}, as far as the atlas allows; for the group, all "
        "that were run)",
        **NAMES,
    )


@dataclass(frozen=True, kw_only=True)
class OwnSeries(Options):
    """Where parcel series are, and how they lie in their files."""

    heading = "Your own series"
    level = "participant"

    series_pattern: str | None = option(
        None,
        "their paths in the input folder, such as 'ses-{session}/ts_{subject}.txt'; also {task}, "
        "{run}, {region}, '*' and '**/' or one MATLAB file of cell arrays (default: BIDS-like "
        "names)",
        metavar="PATTERN",
    )
    regions_in: str | None = option(
        None,
        "which way round they are (default: by the header, the atlas's size or smoothness in time)",
        choices=("rows", "columns"),
    )
    region_names: Path | None = option(
        None, "names for series that have none, in their order: a list, table or .mat file", **FILE
    )
    series_variable: tuple[str, ...] | None = option(
        None,
        "the variable to read from MATLAB files (default: the only matrix); a cell array for each "
        "group; or the prefix of a set of CONN's regions (default: atlas)",
        nargs="+",
        metavar="NAME",
    )

    @property
    def series_variables(self) -> tuple[str, ...]:
        """The names of ``--series-variable``, if any."""
        given = self.series_variable
        return (given,) if isinstance(given, str) else given or ()


@dataclass(frozen=True, kw_only=True)
class Parcellation(Options):
    """From an image to regions, and from regions to nodes."""

    heading = "Regions and nodes"

    atlases: tuple[str, ...] = option(
        (),
        f"{ATLAS_CHOICES}, or a label image with its table (default: Schaefer100; "
        "for parcel series, those found)",
        read=name_or_path,
        aliases=("--atlas",),
        **NAMES,
    )
    min_coverage: float = option(
        0.5,
        "the share of a region that must have signal",
        level="participant",
        read=SHARE,
        metavar="SHARE",
    )
    nodes: str = option(
        "networks",
        "for connectivity: networks, hemispheres, all, or a TOML file",
        level="participant",
        read=name_or_path,
        metavar="NAME",
    )


def _auto_or_count(text: str) -> int | str:
    return text if text == "auto" else Number(int, 0)(text)


@dataclass(frozen=True, kw_only=True)
class Cleaning(Options):
    """What is removed from the series, and which frequencies are left."""

    heading = "Cleaning"
    level = "participant"

    denoise_strategy: str | None = option(
        None,
        "motion-acompcor, leida, motion-tissue, 6P, 24P or 32P, each also with +gsr; none; or a "
        "TOML file (default: the first for images, none for parcel series)",
        read=name_or_path,
        aliases=("-p", "--nuisance-regressors"),
        metavar="NAME",
    )
    fd_thresh: float = option(
        0.5,
        "censor (scrub) volumes with framewise displacement above this; 0 turns it off",
        read=POSITIVE,
        aliases=("-f",),
        metavar="MM",
    )
    dummy_scans: int | str = option(
        "auto",
        "non-steady-state volumes to discard; auto takes fMRIPrep's count",
        read=_auto_or_count,
        metavar="N",
    )
    max_censored: float = option(
        0.5, "exclude a run with a larger share of censored volumes", read=SHARE, metavar="SHARE"
    )
    input_passband: tuple[float, float] | None = option(
        None,
        "the band-pass filter that the input has had, in Hz; 0 inf for none (default: the "
        "sidecar, else detected)",
        **BAND,
    )
    fit_band: tuple[float, float] | None = option(
        None,
        "frequencies that spectral models fit, in Hz, within the pass band (default: 0.01 0.25)",
        **BAND,
    )
    repetition_time: float | None = option(
        None, "in place of the sidecar's", read=Number(float, 0.01, 29), metavar="SECONDS"
    )
    echo_time: float | None = option(
        None, "in place of the sidecar's", read=Number(float, 0.001, 0.19), metavar="SECONDS"
    )
    field_strength: float | None = option(
        None, "in place of the sidecar's", read=Number(float, 0.1, 24), metavar="TESLA"
    )


def _require_folder_name(label: str) -> None:
    if not re.fullmatch(r"[A-Za-z0-9_][A-Za-z0-9_-]{0,63}", label):
        raise InputError(
            f"--name {label!r} becomes a folder's name. Use up to 64 letters (A to Z), digits, - "
            "and _, and do not start with -."
        )
    if label.casefold() == "figures":
        raise InputError(f"--name {label}: group/figures holds figures. Use another name.")
    if re.fullmatch(r"con|prn|aux|nul|(com|lpt)\d", label, re.IGNORECASE):
        raise InputError(f"--name {label}: Windows cannot open such a folder. Use another name.")


@dataclass(frozen=True, kw_only=True)
class Group(Options):
    """The questions of the group level."""

    heading = "Group"
    level = "group"

    contrast: tuple[tuple[str, str, str], ...] = option(
        (),
        "test A minus B; can be repeated (default: the sessions, if there are two)",
        nargs=3,
        action="append",
        metavar=("VARIABLE", "A", "B"),
    )
    covariates: tuple[str, ...] = option(
        (), "covariates of interest, each tested on its own", **NAMES
    )
    omnibus: tuple[str, ...] = option(
        (), "factors for an omnibus F-test of any difference among their levels", **NAMES
    )
    by: tuple[tuple[str, ...], ...] = option(
        (),
        "test an interaction: whether each effect differs between levels A and B of VARIABLE or, "
        "without them, goes with it; can be repeated",
        nargs="+",
        action="append",
        metavar=("VARIABLE", "A B"),
    )
    where: tuple[tuple[str, ...], ...] = option(
        (),
        "test only the runs that have one of these levels; can be repeated",
        nargs="+",
        action="append",
        metavar=("VARIABLE LEVEL", "LEVEL"),
    )
    pool: tuple[tuple[str, ...], ...] = option(
        (),
        "join levels of VARIABLE into one named NEW; can be repeated",
        nargs="+",
        action="append",
        metavar=("VARIABLE NEW LEVEL", "LEVEL"),
    )
    categorical: tuple[str, ...] = option(
        (), "numeric variables to treat as factors, such as sites coded 1, 2, 3", **NAMES
    )
    adjust_for: tuple[str, ...] = option(
        (), "nuisance covariates for every test, such as mean_fd", **NAMES
    )
    covariates_file: tuple[Path, ...] | None = option(
        None, "TSV, CSV or xlsx tables of people, sessions or runs", **(NAMES | FILE)
    )
    missing_values: tuple[str, ...] = option(
        (),
        "what stands for n/a in your tables, such as -9999",
        nargs="+",
        action="extend",
        metavar="VALUE",
    )
    measures: Path | None = option(
        None, "a table of your own numbers, for people, sessions or runs, to test like ours", **FILE
    )
    retest: tuple[str, ...] = option(
        (),
        "measure test-retest reliability between levels A and B of VARIABLE, or its only two",
        nargs="+",
        metavar=("VARIABLE", "A B"),
    )
    primary: tuple[str, ...] = option(
        (),
        "analyses named beforehand as the primary outcomes; the overall p is then corrected over "
        "their families alone (default: all)",
        **NAMES,
    )
    name: str | None = option(
        None,
        "keep this call's tests apart from all others, in group/LABEL/ and group-LABEL.html",
        metavar="LABEL",
    )
    cluster_permutations: int = option(
        5000,
        "number of permutations for cluster and max-T tests",
        read=COUNT,
        aliases=("--permutations",),
        metavar="N",
    )
    cluster_neighbours: str | None = option(
        None,
        "adjacency of regions in the cluster-based permutation test (default: touching, if the "
        "atlas has an image)",
        choices=("touching", "networks"),
    )


@dataclass(frozen=True, kw_only=True)
class Comparisons(Options):
    """Further questions. All but prediction are for the analyses that use PEB."""

    heading = "Hypotheses, models and prediction"
    level = "group"

    hypotheses: Path | None = option(
        None,
        "a TOML file of named sets of connections, and families of them, to compare by Bayesian "
        "model reduction",
        **FILE,
    )
    compare_models: tuple[Path, ...] = option(
        (),
        "output folders with other models of the same data, to compare with this folder's",
        read=path,
        nargs="+",
        action="extend",
        metavar="DIR",
    )
    predict: str | None = option(
        None,
        "a number, or two groups, to predict from each analysis, by cross-validation",
        metavar="VARIABLE",
    )
    predict_from_change: tuple[str, str, str] | None = option(
        None, "predict from each person's A minus B", nargs=3, metavar=("VARIABLE", "A", "B")
    )
    predict_from: tuple[str, ...] = option(
        (),
        "for PEB, the connections to predict from, such as 'A -> B', chosen before seeing any "
        "result (default: all)",
        nargs="+",
        action="extend",
        metavar="CONNECTION",
    )
    predict_permutations: int = option(
        1000,
        "number of permutations for the test of the prediction",
        read=Number(int, 20, 10**7),
        metavar="N",
    )


@dataclass(frozen=True, kw_only=True)
class Running(Options):
    """Where and how the work is done."""

    heading = "Running"

    nprocs: int | None = option(
        None,
        "processes (default: the processors that this job may use)",
        read=COUNT,
        aliases=("--nthreads", "--n-cpus", "--ncpus", "--n-procs"),
        restored=False,
        metavar="N",
    )
    dask_scheduler: str | None = option(
        None,
        "send the work to a Dask cluster that shares these folders",
        restored=False,
        metavar="ADDRESS",
    )
    omp_nthreads: int = option(1, "threads in each process", read=COUNT, metavar="N")
    device: str = option(
        "auto", "where models are fitted", level="participant", choices=("auto", "cpu", "cuda")
    )
    random_seed: int = option(
        0,
        "seed for permutations, clustering and searches",
        read=Number(int, 0, 2**32 - 1),
        metavar="N",
    )
    no_reports: bool = switch("write tables only", restored=False)
    reports_only: bool = switch("draw the reports again from the tables", restored=False)
    all_figures: bool = switch("draw the figures that the short reports leave out", restored=False)
    pdf_figures: bool = switch("save each figure as PDF too, for print", restored=False)
    overwrite: bool = switch("compute again what is finished", restored=False)
    work_dir: Path | None = option(
        None,
        "a folder for compiled code and other caches",
        read=path,
        aliases=("-w",),
        restored=False,
        metavar="DIR",
    )
    verbose: bool = switch(
        "show details, and tracebacks", aliases=("-v",), restored=False, action="count"
    )


@dataclass(frozen=True)
class Settings(Running, Comparisons, Group, Cleaning, Parcellation, OwnSeries, Selection):
    """One call's folders and options.

    ``own`` holds the options of each analysis, and ``typed`` names those on the command line.
    """

    bids_dir: Path
    output_dir: Path
    analysis_level: str = "participant"
    own: tuple[Options, ...] = ()
    typed: tuple[str, ...] = field(default=(), compare=False)

    def __post_init__(self) -> None:
        require_rising("input_passband", self.input_passband)
        require_rising("fit_band", self.fit_band)
        self._require_whole_questions()
        for name in ("predict_from", "predict_from_change"):
            if getattr(self, name) and not self.predict:
                raise InputError(
                    f"{flag(name)} needs a variable to predict. Add --predict VARIABLE."
                )
        if self.predict_from and self.predict_from_change:
            raise InputError(
                "--predict-from-change uses all measures, and --predict-from names some. Give one."
            )
        if self.name is not None:
            _require_folder_name(self.name)
        if self.no_reports and self.reports_only:
            raise InputError("--no-reports and --reports-only contradict each other. Give one.")

    def _require_whole_questions(self) -> None:
        """Refuse an option with the wrong number of words."""
        with_two_levels = [("by", words) for words in self.by] + [("retest", self.retest)]
        faults = [
            (name, words, "a variable, and two levels or none")
            for name, words in with_two_levels
            if len(words) not in (0, 1, 3)
        ]
        faults += [
            ("where", words, "a variable, and then its levels")
            for words in self.where
            if len(words) < 2
        ]
        faults += [
            ("pool", words, "a variable, a new name, and the levels to join")
            for words in self.pool
            if len(words) < 3
        ]
        for name, words, remedy in faults:
            raise InputError(f"{flag(name)} {' '.join(words)}: give {remedy}.")

    @property
    def variables(self) -> list[str]:
        """The variables that the questions of the group level name."""
        with_levels = [*self.contrast, *self.by, *self.where, *self.pool]
        with_levels += [words for words in (self.retest, self.predict_from_change) if words]
        alone = [*self.covariates, *self.omnibus, *self.adjust_for, *filter(None, [self.predict])]
        return [*(name for name, *_ in with_levels), *alone]

    def of(self, kind: type[Own]) -> Own:
        """Return the options of one analysis."""
        return next((options for options in self.own if isinstance(options, kind)), kind())

    def asks_for(self, name: str) -> bool:
        """Whether a shared option was typed, or has another value than its default."""
        return name in self.typed or getattr(self, name) != self.flags()[name].default

    def by_name(self) -> dict[str, Any]:
        """Return every setting under the name of its flag, as it is saved."""
        named = asdict(self)
        del named["typed"]
        for options in named.pop("own"):
            named |= options
        return named
