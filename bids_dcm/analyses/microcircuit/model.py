"""The microcircuit as the tables and reports name it."""

from bids_dcm.analyses import connections
from bids_dcm.analyses.connections.model import ConnectionModel
from bids_dcm.derivatives.glossary import Glossary, read_glossary

MICROCIRCUIT = ConnectionModel(
    label="microcircuit",
    title="Microcircuit",
    subject="Microcircuit",
    scale="log scaling; a source onto itself is its self-inhibition",
    unit="Log scaling",
    widens_bands=True,
)


def glossary() -> Glossary:
    """Describe the columns: those of any model of connections, and those of the responses."""
    return read_glossary(connections.__name__, __package__)
