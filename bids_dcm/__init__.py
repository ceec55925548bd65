"""Dynamic causal models and brain states for resting-state fMRI.

The names in ``__all__`` are the public API. They take arrays and data frames; series are
(volumes, regions). They load on first use, which keeps PyTorch out of ``bids-dcm --help``.
"""

import lazy_loader

__version__ = "0.3.0"

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
