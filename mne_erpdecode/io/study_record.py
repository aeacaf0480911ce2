"""The record by which a study's folder of results is known."""

import json
from contextlib import suppress
from pathlib import Path
from typing import Any

RECORD = "settings.json"


def read_record(out: Path) -> dict[str, Any]:
    """Read the record of the last run into a folder."""
    return json.loads((out / RECORD).read_text(encoding="utf-8"))


def is_study_folder(folder: Path) -> bool:
    """Tell whether a folder has a study's record, and not another program's file."""
    with suppress(OSError):
        return b'"mne_erpdecode":' in (folder / RECORD).read_bytes()
    return False
