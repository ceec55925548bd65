"""Arguments in, frozen settings out; progress and exit status."""
