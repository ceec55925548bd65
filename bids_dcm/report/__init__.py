"""Findings, figures and HTML, made from the written tables alone."""
