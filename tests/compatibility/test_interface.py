"""A program that was written against a release keeps working."""

import pytest

from tests.compatibility.interface import public_interface
from tests.references import DATA, numbers


@pytest.fixture(params=sorted(DATA.glob("release_*")), ids=lambda folder: folder.name)
def released(request):
    return numbers(request.param / "interface.json")


def test_arguments_keep_their_names_places_and_defaults(released):
    today = public_interface()["arguments"]
    for name, arguments in released["arguments"].items():
        by_place = [argument for argument in arguments if argument.startswith("POSITIONAL")]
        assert today[name][: len(by_place)] == by_place, name
        assert set(arguments) <= set(today[name]), name
        added = set(today[name]) - set(arguments)
        assert all("=" in argument for argument in added), f"{name} requires more"


def test_results_keep_their_attributes(released):
    today = public_interface()["attributes"]
    for name, attributes in released["attributes"].items():
        assert set(attributes) <= set(today[name]), name


def test_flags_take_what_they_took(released):
    today = public_interface()
    for flag, about in released["flags"].items():
        # One value may become several. test_parser.py checks that the old commands still parse.
        assert today["flags"][flag]["values"] in (about["values"], about["values"] or "+"), flag
        assert set(about["choices"]) <= set(today["flags"][flag]["choices"]), flag
    for command, flags in released["other_commands"].items():
        assert set(flags) <= set(today["other_commands"][command]), command
