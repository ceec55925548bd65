"""Every example in the README and the docs is run or, by a rule in ``pages``, only parsed."""

import json
import re
import tomllib
from pathlib import Path

import pytest

from bids_dcm.cli import atlases, demo
from bids_dcm.cli.main import main
from bids_dcm.cli.parser import parse_settings
from bids_dcm.cli.unused import unused_options
from tests.docs.folders import ATLASES, LAYOUTS
from tests.docs.pages import NOT_RUN, OUR_COMMANDS, PAGES, QUOTED_FROM, ROOT, SHELLS
from tests.studies import QUICK_GROUP, write


def case(page, *marks):
    return pytest.param(page, id=page.path.name, marks=marks)


def pages_to_run():
    """A demo takes minutes, so a page that has one is left to ``make check-docs``."""
    return [
        case(page, pytest.mark.runs_demo) if page.has_demo else case(page)
        for page in PAGES
        if page.runnable
    ]


@pytest.mark.parametrize("page", pages_to_run())
def test_the_examples_run_in_order(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for variable in ("NILEARN_DATA", "TEMPLATEFLOW_HOME"):
        monkeypatch.setenv(variable, str(tmp_path / ATLASES))
    if lay_out := LAYOUTS.get(page.path.name):
        lay_out(page)

    namespace = {}
    for example in page.runnable:
        print(f"\n>>> {example.text}")
        if example.language == "python":
            exec(example.text, namespace)
        else:
            # After a demo, other settings would replace the results that the page goes on to read.
            assert run(example.words, cheaply=not page.has_demo) == 0, example.text


def run(words, cheaply):
    """Return the exit status of one of our commands."""
    program, *arguments = words
    if cheaply and program == "bids-dcm":
        arguments = [*cheap_options(arguments), *arguments]  # the page's own come last, and win
    try:
        return main(arguments) if program == "bids-dcm" else demo.main(arguments)
    except SystemExit as stop:  # as after --help
        return stop.code


def cheap_options(arguments):
    options = ["--nprocs", 1]
    if "--reports-only" in arguments:
        return options
    if "group" in arguments:
        options += QUICK_GROUP
    if "--predict" in arguments:
        options += ["--predict-permutations", 20]
    return [*options, "--no-reports"]


@pytest.mark.parametrize("page", [case(page) for page in PAGES if page.examples])
def test_every_example_is_well_formed_and_has_a_rule(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(atlases, "guarded", lambda command: 0)
    monkeypatch.setattr(demo.app, "guarded", lambda command: 0)
    for example in page.examples:
        if example.language in SHELLS:
            check_command(example)
        elif example.language == "python":
            check_python(page, example.text)
        elif example.language == "toml":
            tomllib.loads(example.text)
        elif example.language == "json":
            json.loads(example.text)
        else:
            pytest.fail(f"Mark this block as sh, python, toml, json or text:\n{example.text}")


def check_python(page, code):
    compile(code, page.path.name, "exec")
    if folder := QUOTED_FROM.get(page.path.name):
        sources = [path.read_text("utf-8") for path in folder.glob("*.py")]
        assert any(code in source for source in sources), f"Not in {folder}:\n{code}"


def check_command(example):
    program, *arguments = example.words
    is_excused = any(f"{example.text} ".startswith(f"{start} ") for start in NOT_RUN)
    assert program in OUR_COMMANDS or is_excused, f"Say in NOT_RUN why not: {example.text}"
    assert not {"&&", "||", ";", "|"} & set(arguments), f"One command a line: {example.text}"
    if "--help" in arguments or "--version" in arguments:
        return

    if program == "bids-dcm-demo":
        demo.main(arguments)
    elif program == "bids-dcm-atlases":
        atlases.main(arguments)
    elif program == "make":
        targets = re.findall(r"^([\w-]+):", (ROOT / "Makefile").read_text(), re.MULTILINE)
        assert {word for word in arguments if "=" not in word} <= set(targets), example.text
    for call in calls_of_the_app(program, arguments):
        if "--config-file" in call:
            write(Path(call[call.index("--config-file") + 1]), {})
        assert not unused_options(parse_settings(call)), example.text


def calls_of_the_app(program, arguments):
    """Return the arguments that ``bids-dcm`` gets, itself or through a container or launcher."""
    if program == "bids-dcm":
        return [arguments]
    if program in ("docker", "apptainer") and arguments[0] == "run":
        image = "bids_dcm" if program == "docker" else "bids_dcm.sif"
        return [arguments[arguments.index(image) + 1 :]]
    calls = []
    if program == "singularity/submit.sh":
        for word in arguments:
            if word in ("--participant", "--group"):
                calls.append(["in", "out", word.removeprefix("--")])
            elif calls:
                calls[-1].append(word)
    return calls


def test_the_links_lead_to_files():
    links = [
        (page.path, link)
        for page in PAGES
        for link in re.findall(r"\]\((?!http|#)([^)#]+)", page.path.read_text("utf-8"))
    ]
    assert links
    assert not [(path.name, link) for path, link in links if not (path.parent / link).exists()]
