"""The options of the regional models."""

from dataclasses import dataclass

from bids_dcm.options import COUNT, Number, Options, option


@dataclass(frozen=True, kw_only=True)
class RegionalOptions(Options):
    """The published search."""

    heading = "Regional DCM"

    estimator: str = option(
        "laplace",
        "optuna adds the published search beside the default fit, at 0.01-0.1 Hz unless "
        "--fit-band is given",
        level="participant",
        choices=("laplace", "optuna"),
    )
    trials: int = option(
        100,
        "number of trials of the Optuna search",
        level="participant",
        needs=("estimator", "optuna"),
        read=COUNT,
        metavar="N",
    )
    epochs: int | None = option(
        None,
        "epochs of AdamW after the search (default: 100 for P-DCM, 1500 for spDCM)",
        level="participant",
        needs=("estimator", "optuna"),
        read=Number(int, 0, 10**6),
        metavar="N",
    )
    noise_draws: int = option(
        1,
        "simulations whose spectra P-DCM's search averages",
        level="participant",
        needs=("estimator", "optuna"),
        read=Number(int, 1, 128),
        metavar="N",
    )
    sampler: str = option(
        "optuna",
        "rustuna is faster, and is installed apart",
        level="participant",
        needs=("estimator", "optuna"),
        choices=("optuna", "rustuna"),
    )
