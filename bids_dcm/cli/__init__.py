"""Arguments in, frozen settings out; progress, messages and exit status."""
