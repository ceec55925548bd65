"""Speed and memory, each beside a peer or a baseline. Run them with ``make benchmark``."""
