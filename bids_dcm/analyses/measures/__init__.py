"""A user's own numbers, put through the same designs and corrections."""
