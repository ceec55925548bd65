"""File names, atomic writes, spreadsheets and size limits."""
