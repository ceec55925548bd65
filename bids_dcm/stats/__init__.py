"""Group statistics on arrays and data frames."""
