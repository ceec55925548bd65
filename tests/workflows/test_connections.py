import mne
import numpy as np
import pandas as pd
import pytest
from pytest import approx

from bids_dcm import simulate_pdcm
from tests.studies import REGIONS, add_series, one_source, red_series, series_study, write


def test_a_planted_connection_is_found_by_peb_and_by_t_tests(app):
    for person in range(8):
        for session, weight in (("a", 0.3), ("b", 0.0)):
            coupling = np.array([[0, 0, 0], [weight, 0, 0], [0, 0.15 * (person % 2), 0]])
            bold = simulate_pdcm(
                300,
                2.0,
                parameters={"inhibition": 0},
                connectivity=coupling,
                step=0.1,
                seed=2 * person + (session == "a"),
            ).bold
            add_series(
                app.source,
                f"sub-{person}_ses-{session}_task-rest",
                pd.DataFrame(100 + bold, columns=list("xyz")),
            )
    assert "Skipped" in app.participant(analyses=())
    app.participant(
        "--nodes", "all", "--basis-order", 1, analyses=["network", "tvdcm"], reports=True
    )
    assert app.sidecar("sub-0_ses-a*network_params.tsv")["Input"] == "percent signal change"
    assert "The clearest is higher x to y" in app.group(
        "--analyses", "network", "tvdcm", reports=True
    )
    for label in ("network", "tvdcm"):
        stats = app.table(f"*{label}_stats.tsv").query("probability > 0.95 and p_fwe < 0.05")
        assert stats[["source", "target", "term"]].to_numpy().tolist() == [["x", "y", 0]]
        assert 0.15 < stats.estimate.item() < 0.35  # sizes shrink: see docs/methods.md


def test_large_networks_are_pooled_one_target_at_a_time(app, monkeypatch):
    series_study(app.source, people=4)
    estimates = []
    for largest in (250, 10):
        monkeypatch.setattr("bids_dcm.analyses.connections.posteriors.LARGEST_JOINT", largest)
        app.participant("--nodes", "hemispheres", "--overwrite", analyses=["network"])
        app.group()
        estimates.append(app.table("*network_stats.tsv").estimate_full)
    assert app.sidecar("*network_stats.tsv")["PEB"] == "one target at a time"
    assert estimates[0].corr(estimates[1]) > 0.7


def test_a_file_names_nodes_and_connections(app, tmp_path):
    add_series(app.source, "sub-01_task-rest", red_series(0).assign(RH_Vis_1=0))
    text = (
        '[nodes]\nleft = "LH_Vis_*"\nV = ["RH_Vis_2"]\nDMN = "Default"\nconnections = '
        '["left -> DMN"]\n'
    )
    nodes = write(tmp_path / "nodes.toml", text)
    app.participant("--nodes", nodes, analyses=["network"])
    assert app.sidecar("*params.tsv")["Nodes"]["DMN"] == REGIONS[4:]
    assert app.table("*params.tsv").query("source != target").source.tolist() == ["left"]
    for old, new, status, message in [
        ("RH_Vis_2", "RH_Vis_1", 1, "No usable region is left for V"),
        ("RH_Vis_2", "Pons", 1, "nodes.V has 'Pons'"),
        ("-> DMN", "to DMN", 2, "connections has 'left to DMN'"),
    ]:
        assert message in app.participant(
            "--nodes", write(nodes, text.replace(old, new)), analyses=["network"], status=status
        )


def test_microcircuits_from_epochs_to_a_group_contrast(app, tmp_path, rng):
    times, info = 0.005 * np.arange(1, 50), mne.create_info(["lfp"], 200.0, "seeg")
    for person in "123":
        for session, slope in (("a", 0.6), ("b", 0.0)):
            trials = one_source(slope * np.repeat([1, 0, -1], 2), times, rng).transpose(0, 2, 1)
            path = write(
                app.source
                / f"sub-{person}/ses-{session}/ieeg"
                / f"sub-{person}_ses-{session}_task-tap_proc-clean_epo.fif",
                "",
            )
            mne.EpochsArray(trials, info, tmin=0.005, verbose=False).save(
                path, overwrite=True, verbose=False
            )
    write(path.with_name("sub-3_ses-b_task-broken_epo.fif"), "not FIF")
    text = (
        'inputs = ["S1"]\nvarying = ["S1 -> S1"]\n[sources]\nS1 = "lfp"\n[bins]\ncount = '
        "3\norder = 1"
    )
    model = write(tmp_path / "model.toml", text)
    said = app.participant("--model", model, analyses=["microcircuit"], status=1, reports=True)
    assert "6 of 7 runs" in said and "broken_epo.fif is truncated or damaged" in said
    assert "a different time course of self-inhibition of S1" in app.group(reports=True)
    course = app.table("*courses.tsv").query("not is_mean").modulation
    assert course.tolist() == approx([0.6, 0, -0.6], abs=0.2)
    write(model, text.replace("count", "cuont"))
    assert "model.toml: The model's key bins.cuont is unknown" in app.participant(
        "--model", model, analyses=["microcircuit"], status=2
    )


@pytest.mark.parametrize(
    ("analyses", "message"),
    [(["microcircuit"], "needs --model"), (["microcircuit", "leida"], "Run them apart")],
)
def test_microcircuit_usage(app, analyses, message):
    series_study(app.source, people=1)
    assert message in app.participant(analyses=analyses, status=2)
