import re
import shutil

import pandas as pd
import pytest
from playwright.sync_api import sync_playwright

from tests.studies import (
    add_series,
    red_series,
    write,
)

MARKUP = ["<script>alert(1)</script>", "<img src=x onerror=alert(1)>", "$\\frac{$", "{{ 7 * 7 }}"]


QUIET = [
    "--disable-quic",
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
]
CUT_OFF = "[...document.querySelectorAll('.grid')].some(t => t.scrollWidth > t.clientWidth)"


@pytest.fixture
def hostile(app):
    """A study with markup in its region names, its column names and its values."""
    for person in range(6):
        add_series(app.source, f"sub-{person}_task-rest", red_series(person, regions=MARKUP))
    people = pd.DataFrame({"participant_id": range(6), "<b>arm</b>": ["<i>a</i>", "../$b_$"] * 3})
    write(app.source / "participants.tsv", people)
    analyses = ["pdcm", "spdcm", "leida", "network", "coupling", "summaries"]
    app.participant("--nodes", "all", "--all-figures", analyses=analyses, reports=True)
    app.group("--covariates", "<b>arm</b>", "--all-figures", reports=True)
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
            tab = browser.new_page(viewport={"width": 1280, "height": 800})
            trouble = []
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
            assert not tab.evaluate(CUT_OFF)
            for width in (1280, 400):
                tab.set_viewport_size({"width": width, "height": 800})
                assert tab.evaluate("document.documentElement.scrollWidth") <= width
