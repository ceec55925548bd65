"""What the long checks of ``make validate`` rely on."""

from pathlib import Path

from validation.agreement import CHECKS


def test_the_agreement_table_names_tests_that_exist():
    tests = Path(__file__).parent
    assert [name for name in CHECKS.values() if not (tests / name).is_file()] == []
