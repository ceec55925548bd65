"""The options of directed connectivity."""

from dataclasses import dataclass

from bids_dcm.errors import InputError
from bids_dcm.options import Number, Options, option


@dataclass(frozen=True, kw_only=True)
class NetworkOptions(Options):
    """Which model is fitted, and how connections may vary within a run."""

    heading = "Effective connectivity (spectral DCM)"

    network_model: str = option(
        "full",
        "for network and tvdcm: full has inhibitory states, a global rate and a global signal; "
        "shared-input adds a common neuronal input; plain has none of these",
        level="participant",
        choices=("full", "shared-input", "plain"),
    )
    temporal_basis: str = option(
        "cosine",
        "basis set of tvdcm's time-varying connections",
        level="participant",
        needs=("analyses", "tvdcm"),
        choices=("cosine", "fourier"),
    )
    basis_order: int | None = option(
        None,
        "number of basis functions (default: 3, or what the windows allow)",
        level="participant",
        needs=("analyses", "tvdcm"),
        read=Number(int, 1, 50),
        metavar="N",
    )
    windows: tuple[float, ...] = option(
        (),
        "number of time windows, or their edges in seconds (default: one for every 2 minutes, at "
        "least 3)",
        level="participant",
        needs=("analyses", "tvdcm"),
        read=Number(float, 0, 1e6),
        nargs="+",
        metavar="N",
    )

    def __post_init__(self) -> None:
        if len(self.windows) == 1 and (self.windows[0] < 2 or self.windows[0] % 1):
            raise InputError(
                f"--windows {self.windows[0]:g}: give a whole number from 2, or the edges in s."
            )

    @property
    def count_or_edges(self) -> int | tuple[float, ...] | None:
        """The windows as ``fit_network`` takes them; None leaves them to the run's length."""
        if len(self.windows) == 1:
            return int(self.windows[0])
        return self.windows or None
