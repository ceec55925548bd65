"""The parts of the reports that all models of connections have."""
