"""``python -m bids_dcm``."""

from bids_dcm.cli.main import main

if __name__ == "__main__":
    raise SystemExit(main())
