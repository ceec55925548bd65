"""Figures: their style, brain maps, and where they are saved."""
