"""The shared signal and the time scale, through both levels."""

import numpy as np
import pandas as pd
from pytest import approx

from tests.studies import add_series
from validation.network_models import with_shared_signal


def test_a_shared_signal_that_grows_is_found_and_warned_of(app):
    for person in range(6):
        for session, size in (("a", 0.9), ("b", 0.2)):
            series = with_shared_signal(person, size, "drift")[:, :3]
            name = f"sub-{person}_ses-{session}_task-rest"
            add_series(app.source, name, pd.DataFrame(100 + series, columns=list("xyz")))
    app.participant("--nodes", "all", analyses=["network"])
    assert (
        "Global parameters (spectral DCM): global signal (share of the nodes' SD): +"
        in " ".join(app.group(reports=True).split())
    )
    page = (app.output / "group.html").read_text()
    assert "the global signal goes with session" in page
    assert "Effects on the global parameters" in page

    # The group's connections are those of the runs, at the mean of their time scales.
    scales = app.table("*networkShared_values.tsv").query("parameter == 'time_scale'")["mean"]
    ratios = np.exp(np.log(scales).mean()) / scales.to_numpy()
    runs = app.table("*network_values.tsv").query("source != target")["mean"]
    tested = app.table("*network_coefficients.tsv").query("source != target")["mean"]
    assert list(tested) == approx(list(runs * np.repeat(ratios, 6)), abs=1e-5)

    app.participant("--nodes", "all", "--network-model", "plain", analyses=["network"])
    assert "shared signal" not in app.group()
    assert not app.files("*hared*.tsv")
