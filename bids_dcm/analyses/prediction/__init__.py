"""``--predict``: penalised prediction from any analysis's measures, and the report of all."""
