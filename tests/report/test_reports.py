import re
import shutil

import numpy as np
import pandas as pd
import pytest
from playwright.sync_api import sync_playwright

from bids_dcm.inputs.atlases import load_atlas
from bids_dcm.inputs.images import parcel_image
from bids_dcm.report.brain import Brain
from tests.studies import add_series, red_series, series_study, write

MARKUP = ["<script>alert(1)</script>", "<img src=x onerror=alert(1)>", "$\\frac{$", "{{ 7 * 7 }}"]
QUIET = [
    "--disable-quic",
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
]


@pytest.fixture
def hostile(app):
    """A study with markup in its region names, its column names and its values."""
    for person in range(6):
        add_series(app.source, f"sub-{person}_task-rest", red_series(person, regions=MARKUP))
    people = pd.DataFrame({"participant_id": range(6), "<b>arm</b>": ["<i>a</i>", "../$b_$"] * 3})
    write(app.source / "participants.tsv", people)
    app.participant("--nodes", "all", analyses=["pdcm", "spdcm", "leida", "network"], reports=True)
    app.group("--covariates", "<b>arm</b>", reports=True)
    return app


def test_markup_stays_text_and_a_browser_finds_nothing_broken(hostile):
    page = (hostile.output / "group.html").read_text()
    assert "&lt;b&gt;arm&lt;/b&gt;" in page and "&lt;script&gt;" in page and "{{ 7 * 7 }}" in page
    assert not re.search("<script|<i>|<b>arm|src=x", page.replace("&lt;img src=x", ""))
    assert all(re.fullmatch(r"[\w.-]+", path.name) for path in hostile.output.rglob("*_figure.*"))
    chromium = shutil.which("chromium") or pytest.skip("needs chromium on the PATH")
    with (
        sync_playwright() as playwright,
        playwright.chromium.launch(executable_path=chromium, args=QUIET) as browser,
    ):
        for name in ("group.html", "sub-0.html"):
            tab, trouble = browser.new_page(viewport={"width": 1280, "height": 800}), []
            for event in ("pageerror", "console", "dialog", "requestfailed"):
                tab.on(event, lambda what, trouble=trouble: trouble.append(what))
            tab.on(
                "request",
                lambda request, trouble=trouble: (
                    request.url[:5] in ("file:", "data:") or trouble.append(request)
                ),
            )
            tab.goto((hostile.output / name).as_uri())
            tab.evaluate("document.querySelectorAll('details').forEach(part => part.open = true)")
            widths = tab.evaluate("[...document.images].map(image => image.naturalWidth)")
            assert len(widths) > 5 and min(widths) > 0 and not trouble
            assert tab.evaluate("document.documentElement.scrollWidth") <= 1280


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
    app.run("participant", "--reports-only", "--participant-label", "01", reports=True)
    app.run("group", "--reports-only", reports=True)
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
    assert (
        "4 multivariate TPE trials" in methods
        and "200 permutations (Lee and Braun 2012)" in methods
    )
    assert "akiba2019" in bibtex and "medrano2024" not in bibtex


def test_a_section_that_fails_spares_the_rest(app):
    series_study(app.source, people=1)
    app.participant(analyses=["pdcm", "leida"])
    app.files("*pdcm_spectra.json")[0].unlink()
    assert "pdcm_spectra.json is not a file" in app.run(
        "participant", "--reports-only", status=1, reports=True
    )
    assert "The leading eigenvector holds" in (app.output / "sub-01.html").read_text()


@pytest.mark.parametrize("name", ["Schaefer100", "AAL90"])
def test_every_region_is_visible_on_its_own_side(real_atlases, name):
    atlas = load_atlas(name, download=False)
    regions = Brain.of(
        *parcel_image(atlas.image_for(None)[0], atlas.table["index"].to_numpy())
    ).regions
    assert set(range(len(atlas.table))) <= set(regions.ravel())
    left = regions[:, :220]
    assert atlas.table.name[np.unique(left[left >= 0])].str.contains("LH_|_L$").all()
