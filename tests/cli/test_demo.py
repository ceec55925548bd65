from bids_dcm.cli.demo import main
from bids_dcm.demo import verdict
from tests.studies import write


def test_the_demo_finds_what_it_planted_and_can_fail(tmp_path, capsys, monkeypatch):
    assert main([str(tmp_path)]) == 0, capsys.readouterr().out
    said = capsys.readouterr().out
    assert said.endswith("results/group.html\n")
    assert "results/group-plasma.html" in said
    monkeypatch.setattr("bids_dcm.demo.study.SLOWED", "SomMot")
    checks = verdict.compare(tmp_path / "results")
    assert sum(not check.agrees for check in checks) == 3


def test_the_demo_overwrites_no_real_study(tmp_path, capsys):
    write(tmp_path / "fmriprep/dataset_description.json", {"Name": "Real"})
    assert main([str(tmp_path)]) == 2
    assert "holds other data" in capsys.readouterr().err


def test_the_oddball_study_recovers_the_drop_in_self_inhibition(tmp_path, capsys, monkeypatch):
    monkeypatch.setattr("bids_dcm.demo.oddball._RATE", 100.0)
    assert main([str(tmp_path), "--meeg"]) == 0, capsys.readouterr().out
