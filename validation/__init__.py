"""The checks behind docs/validation.md. Run them with ``make validate``.

Each module's ``section(data)`` returns one section of that page.
"""
