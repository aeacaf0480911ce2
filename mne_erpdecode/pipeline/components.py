"""Each trial's ERP component amplitudes, saved so that a run can be resumed."""

import json
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path

import pandas as pd

from ..core.advice import setting
from ..io import channels
from ..io.recording import Recording
from ..latency.components import measure_components
from . import resume
from .keys import Key
from .messages import one_line
from .outputs import write_text

#: The key under which a failure to measure the components is reported.
COMPONENTS = Key("components")


def _as_json(value: object) -> object:
    """Give a duration in whole milliseconds, and a date or anything else as text."""
    return (
        value // pd.Timedelta(1, "ms")
        if isinstance(value, pd.Timedelta)
        else str(value)
    )


class Components:
    """One recording's table of component amplitudes."""

    def __init__(
        self,
        folder: Path,
        components: Mapping[str, list[str]],
        data_fingerprint: object,
    ) -> None:
        self.file, self.components = folder / "components.json", components
        self.fingerprint = resume.fingerprint(data_fingerprint, dict(components))

    @property
    def is_due(self) -> bool:
        """Whether the table has yet to be measured."""
        return bool(self.components) and self.read() is None

    def read(self) -> pd.DataFrame | None:
        """Give the table, if it is of these files and settings."""
        with suppress(OSError, ValueError, KeyError):
            saved = json.loads(self.file.read_text(encoding="utf-8"))
            if saved["fingerprint"] == self.fingerprint:
                return pd.DataFrame(**saved["table"])
        return None

    def measure(self, recording: Recording) -> str | None:
        """Measure and save the table, or say why that cannot be done."""
        if not self.components:
            return None
        names = recording.epochs.ch_names
        windows = {
            name: {
                "tmin": float(tmin),
                "tmax": float(tmax),
                "picks": [channels.find(ch, names) or ch for ch in picks] or None,
            }
            for name, (tmin, tmax, *picks) in self.components.items()
        }
        try:
            table = measure_components(recording.epochs, windows)
        except ValueError as error:
            return f"{setting('components')}: {one_line(error)}"
        for contrast, conditions in recording.contrasts.items():
            condition_of = {
                event: name for name in conditions for event in conditions[name]
            }
            table[f"contrast_{contrast}"] = list(
                map(condition_of.get, recording.classes)
            )
        as_json = table.astype(object).where(table.notna(), None).to_dict("split")
        self.file.parent.mkdir(parents=True, exist_ok=True)
        saved = {"fingerprint": self.fingerprint, "table": as_json}
        write_text(self.file, json.dumps(saved, default=_as_json))
        return None
