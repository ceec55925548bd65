"""Directed connectivity between nodes, static or varying in time."""
