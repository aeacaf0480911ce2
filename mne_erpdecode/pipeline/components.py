"""The components of a study's trials, kept for a resumed run."""

import json
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path

import pandas as pd

from ..io import channels
from ..io.recording import Recording
from ..latency.components import measure_components
from . import resume
from .keys import Key
from .messages import one_line
from .outputs import write_text

#: What a failure to measure them is reported under.
COMPONENTS = Key("components")


class Components:
    """One recording's table."""

    def __init__(
        self, folder: Path, wanted: Mapping[str, list[str]], basis: object
    ) -> None:
        self.file, self.wanted = folder / "components.json", wanted
        self.fingerprint = resume.fingerprint(basis, dict(wanted))

    @property
    def due(self) -> bool:
        """Whether it has yet to be measured."""
        return bool(self.wanted) and self.read() is None

    def read(self) -> pd.DataFrame | None:
        """Give the table, if it is of these files and settings."""
        with suppress(OSError, ValueError, KeyError):
            saved = json.loads(self.file.read_text(encoding="utf-8"))
            if saved["fingerprint"] == self.fingerprint:
                return pd.DataFrame(**saved["table"])
        return None

    def measure(self, recording: Recording) -> str | None:
        """Measure and save it, or say why that cannot be done."""
        if not self.wanted:
            return None
        names = recording.epochs.ch_names
        windows = {
            name: {
                "tmin": float(tmin),
                "tmax": float(tmax),
                "picks": [channels.find(own, names) or own for own in picks] or None,
            }
            for name, (tmin, tmax, *picks) in self.wanted.items()
        }
        try:
            table = measure_components(recording.epochs, windows)
        except ValueError as error:
            return f"--component: {one_line(error)}"
        for contrast, parts in recording.contrasts.items():
            level = {event: name for name, own in parts.items() for event in own}
            table[f"contrast_{contrast}"] = list(map(level.get, recording.classes))
        plain = json.loads(
            table.to_json(orient="split", double_precision=15, default_handler=str)
        )
        self.file.parent.mkdir(parents=True, exist_ok=True)
        write_text(
            self.file, json.dumps({"fingerprint": self.fingerprint, "table": plain})
        )
        return None
