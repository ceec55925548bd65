"""Everything that a user can choose, as one frozen value that is passed down."""

from dataclasses import dataclass
from pathlib import Path

FORMAT_VERSION = 1
"""Of the output folder, the centroids and the saved settings."""

ANALYSES = ("pdcm", "spdcm", "leida", "network", "tvdcm", "microcircuit")
BUILT_IN_ATLASES = ("Schaefer100", "Schaefer200", "Schaefer400", "AAL90", "AAL116")


@dataclass(frozen=True)
class Settings:
    """One field for each command-line option. None or () leaves the choice to the data."""

    bids_dir: Path
    output_dir: Path
    analysis_level: str = "participant"

    participant_label: tuple[str, ...] = ()
    session_label: tuple[str, ...] = ()
    task_id: tuple[str, ...] = ()
    run_id: tuple[str, ...] = ()
    space: str | None = None
    bids_filter_file: Path | None = None
    skip_bids_validation: bool = False
    analyses: tuple[str, ...] = ()

    atlases: tuple[str, ...] = ()
    min_coverage: float = 0.5

    denoise_strategy: str | None = None
    fd_thresh: float = 0.5
    dummy_scans: int | str = "auto"
    max_censored: float = 0.5
    input_passband: tuple[float, float] | None = None
    repetition_time: float | None = None

    estimator: str = "laplace"
    fit_band: tuple[float, float] | None = None
    trials: int = 100
    epochs: int | None = None
    noise_draws: int = 1
    sampler: str = "optuna"

    nodes: str = "networks"
    temporal_basis: str = "cosine"
    basis_order: int | None = None
    windows: tuple[float, ...] = ()
    model: Path | None = None

    phase_band: tuple[float, float] = (0.008, 0.09)
    k_range: tuple[int, int] = (2, 20)
    replicates: int = 200
    states: Path | None = None
    clustering: str = "diametrical"
    templates: tuple[str, ...] = ()
    stability_repeats: int | None = None
    watson_folds: int = 5
    dwell_ends: str = "censor"
    survival_levels: tuple[float, ...] = ()

    contrast: tuple[tuple[str, str, str], ...] = ()
    covariates: tuple[str, ...] = ()
    adjust_for: tuple[str, ...] = ()
    covariates_file: Path | None = None
    cluster_permutations: int = 5000
    cluster_neighbours: str | None = None
    maxt_permutations: int = 100_000

    nprocs: int | None = None
    dask_scheduler: str | None = None
    omp_nthreads: int = 1
    device: str = "auto"
    random_seed: int = 0
    no_reports: bool = False
    reports_only: bool = False
    overwrite: bool = False
    work_dir: Path | None = None
    verbose: bool = False

    def pick(self, *names: str) -> dict[str, object]:
        """Return the named settings, for a record of what a result depends on."""
        return {name: getattr(self, name) for name in names}
