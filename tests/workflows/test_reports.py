import re
import shutil

from tests.studies import red_series, series_study


def test_reports_are_drawn_from_the_tables_alone_with_both_estimators(app):
    series_study(app.source, people=3, volumes=80)
    app.participant(
        "--estimator",
        "optuna",
        "--trials",
        4,
        "--epochs",
        2,
        "--noise-draws",
        2,
        analyses=["pdcm", "spdcm", "leida"],
    )
    app.group()
    assert app.table("*-pdcmOptuna_stats.tsv").p.notna().any() and not app.files("*.html")
    shutil.rmtree(app.source)
    app.run(
        "participant", "--reports-only", "--all-figures", "--participant-label", "01", reports=True
    )
    app.run("group", "--reports-only", "--all-figures", reports=True)
    for name, phrase in (
        ("sub-01.html", "The state of each volume"),
        ("group.html", "Two seeds agree"),
    ):
        page = (app.output / name).read_text()
        files = re.findall(r'class="file">([^<]+)', page)
        assert (
            phrase in page
            and len(set(files)) == page.count("<img")
            and all((app.output / f).exists() for f in files)
        )
    methods, bibtex = ((app.output / f"logs/CITATION.{kind}").read_text() for kind in ("md", "bib"))
    assert "4 multivariate TPE trials" in methods
    assert "max-T permutation (Nichols and Holmes 2002), with up to 200 permutations" in methods
    assert "akiba2019" in bibtex and "medrano2024" not in bibtex


def test_a_section_that_fails_spares_the_rest(app):
    series_study(app.source, people=1)
    app.participant(analyses=["pdcm", "leida"])
    app.files("*pdcm_spectra.json")[0].unlink()
    assert "pdcm_spectra.json is not a file" in app.run(
        "participant", "--reports-only", "--all-figures", status=1, reports=True
    )
    assert "The leading eigenvector holds" in (app.output / "sub-01.html").read_text()


def test_figures_are_saved_as_pdf_only_on_request(app):
    series_study(app.source, people=3, volumes=80)
    app.participant(analyses=["correlation"])
    app.group(reports=True)
    assert app.files("*_figure.png") and not app.files("*.pdf")

    app.group("--pdf-figures", reports=True)
    for picture in app.files("*_figure.png"):
        assert picture.with_suffix(".pdf").read_bytes().startswith(b"%PDF")


def test_the_short_report_draws_each_run_once_and_no_effect_without_a_finding(app):
    series_study(app.source, people=3, volumes=80)
    app.participant(analyses=["coupling", "leida"], reports=True)
    assert len(app.files("sub-*_figure.png")) == 6
    app.group(reports=True)
    short = {path.name for path in app.files("task-*_figure.png")}
    assert 2 <= len(short) <= 4
    assert not [name for name in short if "effect" in name.lower()]

    app.group("--all-figures", reports=True)
    full = {path.name for path in app.files("task-*_figure.png")}
    assert short < full
    assert [name for name in full if "effect" in name.lower()]


def test_the_methods_do_not_say_that_text_files_were_averaged_from_images(app):
    app.source.mkdir()
    red_series(0).to_csv(app.source / "P1.txt", index=False)
    app.participant("--series-pattern", "P{subject}.txt", "--repetition-time", 2)
    methods = (app.output / "logs/CITATION.md").read_text()
    assert "The input was regional time series." in methods and "averaged" not in methods
    assert "An echo time of 30 ms was assumed" in methods
