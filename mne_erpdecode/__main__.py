"""Run the command line as ``python -m mne_erpdecode``."""

from .cli import main

if __name__ == "__main__":
    raise SystemExit(main())
