"""Level and power of every kind of test, in the designs where usual tests lose their level."""

from pathlib import Path

import pandas as pd

from validation import linear_designs, peb_designs, state_designs
from validation.page import markdown, paragraphs

_STUDIES = 1000


def _percent(shares: pd.Series) -> pd.Series:
    return shares.map(lambda share: f"{100 * share:.1f}")


def _table(rates: pd.DataFrame) -> str:
    """Lay out tests by designs, with "level (power)" in each cell."""
    cells = _percent(rates["level"]) + rates["power"].map(lambda share: f" ({100 * share:.0f})")
    table = rates.assign(cell=cells).pivot(index="test", columns="design", values="cell")
    in_order = table.loc[rates["test"].unique(), rates["design"].unique()]
    return markdown(in_order.rename_axis(index=None, columns=None))


def section(data: Path) -> str:
    """Report each test's false positives and power in each design."""
    intro = (
        f"Each cell gives the percentage of {_STUDIES:,} simulated studies with a finding at 0.05 "
        "when there is no effect. It should be 5, with a sampling error of 0.7. In brackets is "
        "the power: the percentage with a finding when an effect is planted. The power, and "
        f"the published test, rest on about {state_designs.FEWER_STUDIES} studies."
    )
    return paragraphs(
        intro,
        "Regional parameters and correlations:",
        _table(linear_designs.rates(_STUDIES)),
        "Brain states:",
        _table(state_designs.rates(_STUDIES)),
        "Connections:",
        _table(peb_designs.rates(_STUDIES)),
    )
