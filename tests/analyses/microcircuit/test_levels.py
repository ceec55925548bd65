import mne
import numpy as np
import pytest
from pytest import approx

from simulations.microcircuit import one_source
from tests.studies import series_study, write


def test_microcircuits_from_epochs_to_a_group_contrast(app, tmp_path, rng):
    times = 0.005 * np.arange(1, 50)
    info = mne.create_info(["lfp"], 200.0, "seeg")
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
    app.group(reports=True)
    assert "where one finds nothing, that tells nothing" in app.words
    assert "self-inhibition of S1, temporal term 1" in " ".join(app.findings().finding)
    course = app.table("*courses.tsv").query("not is_mean").modulation
    assert course.tolist() == approx([0.6, 0, -0.6], abs=0.2)
    for pattern in ("*courses.tsv", "sub-1_ses-a*trajectories.tsv"):
        bands = app.table(pattern)
        assert (bands.modulation_margin > 1.96 * bands.modulation_sd).any()
    (stored,) = app.files("sub-1_ses-a*microcircuit_params.tsv")
    write(model, f'start = "{stored.as_posix()}"\n{text}')
    app.participant("--model", model, "--participant-label", "2", analyses=["microcircuit"])
    write(model, f'start = "model.toml"\n{text}')
    said = app.participant("--model", model, analyses=["microcircuit"], status=2)
    assert "start must be a *_desc-microcircuit_params.tsv" in said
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


def test_averages_in_opposite_orders_are_not_pooled_and_blinks_are_not_fitted(app, tmp_path, rng):
    times = 0.005 * np.arange(1, 50)
    info = mne.create_info(["lfp"], 200.0, "seeg")
    for person, order in (("1", 1), ("2", -1)):
        waves = one_source(np.array([0, 0.5]), times, rng)
        averages = [
            mne.EvokedArray(wave.T, info, tmin=0.005, comment=name)
            for wave, name in zip(waves, ["standard", "deviant"], strict=True)
        ]
        folder = app.source / f"sub-{person}/ieeg"
        folder.mkdir(parents=True)
        for end in ("ave", "proc-ica+eog_ave")[: 3 - int(person)]:
            mne.write_evokeds(folder / f"sub-{person}_task-tap_{end}.fif", averages[::order])
    mne.write_evokeds(folder / "sub-2_task-other_proc-ica+ecg_ave.fif", averages)
    text = 'inputs = ["S1"]\nvarying = ["S1 -> S1"]\n[sources]\nS1 = "lfp"'
    text += '\n[bins]\nbasis = "conditions"'
    model = write(tmp_path / "model.toml", text)
    assert "proc-ica" not in app.participant("--model", model, analyses=["microcircuit"])
    assert "cannot be pooled" in app.group(status=2) and len(app.files("*_params.tsv")) == 2

    write(model, f'{text}\nnames = ["standard", "deviant"]')
    app.participant("--model", model, analyses=["microcircuit"])
    app.group(reports=True)
    for person in "12":
        change = app.table(f"sub-{person}*microcircuit_posterior.tsv").query("term == 1")
        assert change["mean"].item() > 0.1
    assert list(app.table("sub-2*responses.tsv").bin_name.unique()) == ["standard", "deviant"]
    assert "in order: standard, deviant" in (app.output / "group.html").read_text()
