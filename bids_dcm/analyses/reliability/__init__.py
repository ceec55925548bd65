"""``--retest``: whether each analysis's measures repeat from one scan to the next."""
