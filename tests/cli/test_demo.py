import pytest
from scipy import stats

from bids_dcm.cli.demo import main
from bids_dcm.demo import verdict
from bids_dcm.study.steps import LevelSummary
from simulations.app import stacked
from tests.references import table
from tests.studies import one, write


def test_the_demo_finds_what_it_planted_and_can_fail(tmp_path, capsys, monkeypatch):
    assert main([str(tmp_path)]) == 0, capsys.readouterr().out
    said = capsys.readouterr().out
    assert said.endswith("results/group.html\n")
    assert "results/group-plasma.html" in said
    (cause,) = (line for line in said.splitlines() if line.startswith("its cause is"))
    leads = cause.split("90% set: ")[1].startswith("transit time")
    assert cause.endswith(verdict.AGREES if leads else verdict.INCONCLUSIVE)

    # The verdict, the console and the report give one connection one size.
    findings = table(one(tmp_path, "group/*findings_summary.tsv"))
    row = findings.query("table == 'desc-networkPairs_stats'").iloc[0]
    size = f"+{row.estimate:.3g} ({row.ci_low:.3g} to {row.ci_high:.3g})"
    assert " ".join(said.split()).count(size) >= 2
    assert size in (tmp_path / "results/group.html").read_text()

    monkeypatch.setattr("bids_dcm.demo.study.SLOWED", "SomMot")
    checks = verdict.compare(tmp_path / "results")
    assert [check.verdict for check in checks].count(verdict.DISAGREES) == 2


def test_the_demo_overwrites_no_real_study(tmp_path, capsys):
    write(tmp_path / "fmriprep/dataset_description.json", {"Name": "Real"})
    assert main([str(tmp_path)]) == 2
    assert "holds other data" in capsys.readouterr().err


def test_the_oddball_study_recovers_the_drop_in_self_inhibition(tmp_path, capsys, monkeypatch):
    monkeypatch.setattr("bids_dcm.demo.oddball._RATE", 100.0)
    assert main([str(tmp_path), "--meeg"]) == 0, capsys.readouterr().out


def test_the_task_study_finds_the_planted_modulation_and_can_fail(tmp_path, capsys, monkeypatch):
    # The people's reports would take most of the time, and have tests of their own.
    monkeypatch.setattr("bids_dcm.workflows.reports.participant_reports", lambda *_: LevelSummary())
    assert main([str(tmp_path), "--task"]) == 0, capsys.readouterr().out
    said = " ".join(capsys.readouterr().out.split())
    assert "Task DCM: effect of Attention on V1 to V5 (Hz): +" in said
    means = stacked(tmp_path, "*taskdcm_average.tsv").query("matrix == 'B'")
    by_run = stacked(tmp_path, "*taskdcm_coefficients.tsv").merge(
        means[["input", "source", "target"]][:1]
    )
    by_person = by_run.groupby("participant_id")["mean"].mean()
    assert means.p.iloc[0] == pytest.approx(stats.ttest_1samp(by_person, 0).pvalue)
    assert "Task DCM, the group's mean, corrected over" in said
    page = (tmp_path / "task_results/group.html").read_text()
    assert "Task DCM" in page and "Not drawn" not in page

    (path,) = tmp_path.rglob("*taskdcm_stats.tsv")
    write(path, table(path).assign(p_fwe=0.5))
    checks = verdict.compare_attention(tmp_path / "task_results")
    assert [check.verdict for check in checks] == ["agrees", "agrees", "DISAGREES"]
