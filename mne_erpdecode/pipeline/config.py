"""Settings as a TOML file."""

import json
import os
import re
import tomllib
from collections.abc import Mapping
from pathlib import Path
from urllib.parse import quote, unquote_to_bytes

import numpy as np

from ..io import options as converters
from ..io.preparation import is_montage_file
from ..io.tables import read_text
from .settings import CONVERTERS, Settings, normal_keys

HEADER = "# Written by mne-erpdecode. To repeat: mne-erpdecode run --config THIS_FILE"
_URL = "file:"


def _paths(name: str, value: object, folder: Path) -> list[Path]:
    """Find paths from the settings file's folder."""
    paths = []
    for text in converters.texts(name, value):
        if not text:
            raise converters.refuse(name, "a path", text)
        if text.startswith(_URL):
            text = os.fsdecode(unquote_to_bytes(text.removeprefix(_URL)))
        elif re.search(r"[\b\t\n\f\r]", text):
            raise ValueError(
                f"{name} holds {text!r}. Write paths with / or in 'single quotes'."
            )
        elif not (folder / text).exists():
            text = text.replace("\\", "/")  # as written on Windows
        paths.append(folder / os.path.expanduser(text))
    return paths


def read_config(path: Path) -> dict[str, object]:
    """Read the settings of a file, checking each."""
    # Text copied from a web page has no-break spaces.
    text = re.sub(
        r"(?m)^[^\"'\n]*", lambda m: m[0].replace("\xa0", " "), read_text(path)
    )
    try:
        settings = normal_keys(tomllib.loads(text))
        for name in settings.keys() & {"inputs", "out", "participants"}:
            paths = _paths(name, settings[name], path.parent)
            settings[name] = paths if name == "inputs" or len(paths) != 1 else paths[0]
        if logs := settings.get("metadata"):
            settings["metadata"] = _paths("metadata", logs, path.parent)
        if is_montage_file(montage := str(settings.get("montage", ""))):
            settings["montage"] = _paths("montage", montage, path.parent)[0]
        converters.convert(settings, CONVERTERS)
    except tomllib.TOMLDecodeError as error:
        hint = "Text needs quotes, and a path with backslashes 'single quotes'."
        raise ValueError(f"{path} is not valid TOML: {error}. {hint}") from None
    except ValueError as error:
        raise ValueError(f"In {path}: {error}") from None
    return settings


def _toml(value: object) -> str:
    if isinstance(value, Path):
        text = value.as_posix()  # TOML holds only UTF-8, and a path may be any bytes
        return _toml(text if text.isprintable() else _URL + quote(os.fsencode(text)))
    if isinstance(value, Mapping):
        pairs = ", ".join(f"{_toml(k)} = {_toml(v)}" for k, v in value.items())
        return f"{{ {pairs} }}"
    if isinstance(value, list):
        texts = [_toml(element) for element in value]
        if sum(map(len, texts)) > 64:
            return "[\n" + "".join(f"  {element},\n" for element in texts) + "]"
        return f"[{', '.join(texts)}]"
    return json.dumps("none" if value is None else value, ensure_ascii=False)


def _assignment(target: str, value: object) -> str:
    """Spell an argument as its flag does, which unlike TOML can say None."""
    if isinstance(value, np.ndarray | np.generic | range):
        value = np.asarray(value).tolist()
    if isinstance(value, Path):
        value = str(value)
    return f"{target}={' '.join(repr(value).splitlines())}"


def config_text(settings: Settings) -> str:
    """Give the file that repeats a study."""
    values = vars(settings) | vars(settings.preparation)
    values["options"] = [
        _assignment(f"{method}.{key}", value)
        for method, options in settings.options.items()
        for key, value in options.items()
    ]
    values["reader_options"] = [
        _assignment(*x) for x in values["reader_options"].items()
    ]
    lines = [HEADER]
    for name in CONVERTERS:
        value = values[name]
        is_unset = value is None or value is False or value in ([], {})
        if not is_unset or (name == "baseline" and value == []):
            lines.append(f"{name} = {_toml(value)}")
    return "\n".join(lines) + "\n"
