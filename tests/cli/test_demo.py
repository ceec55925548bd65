from bids_dcm.cli.demo import main
from bids_dcm.dataset.store import Store
from bids_dcm.demo import verdict
from tests.studies import write


def test_the_demo_finds_what_it_planted_and_can_fail(tmp_path, capsys, monkeypatch):
    assert main([str(tmp_path)]) == 0, capsys.readouterr().out
    monkeypatch.setattr("bids_dcm.demo.study.SLOWED", "SomMot")
    checks = verdict.compare(Store(tmp_path / "results", "group/task-rest_atlas-Demo"))
    assert sum(not check.agrees for check in checks) == 2


def test_the_demo_overwrites_no_real_study(tmp_path, capsys):
    write(tmp_path / "fmriprep/dataset_description.json", {"Name": "Real"})
    assert main([str(tmp_path)]) == 2
    assert "holds other data" in capsys.readouterr().err
