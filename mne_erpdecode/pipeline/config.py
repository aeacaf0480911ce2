"""Settings as a TOML file."""

import json
import os
import posixpath
import re
import tomllib
from collections.abc import Mapping
from pathlib import Path
from urllib.parse import quote, unquote_to_bytes

import numpy as np

from ..core.advice import setting
from ..core.checks import warn
from ..core.paths import absolute, expand
from ..io import options as converters
from ..io.preparation import is_montage_file
from ..io.study_record import read_record
from ..io.tables import read_text
from .settings import CONVERTERS, Settings, normal_keys

HEADER = "# Written by mne-erpdecode. To repeat: mne-erpdecode run --config THIS_FILE"
_URL = "file:"


def _first_place(settings: Mapping[str, object], config: Path) -> str | None:
    """Give the folder that a study was written into, if it has been copied or moved."""
    try:
        record = read_record(config.parent)
    except (OSError, ValueError):  # only the settings file was copied
        return None
    out = str(settings.get("out", "."))
    if _paths("out", out, config.parent)[0].resolve() == config.parent.resolve():
        return None
    if "out" not in record:  # older releases do not show whether the user changed it
        warn(
            f"{config} sends the results to {out}. If the study was copied or moved, "
            f"give its new places with {setting('out')} and as the inputs."
        )
    return out if record.get("out") == out else None


def _paths(
    name: str, value: object, folder: Path, origin: str | None = None
) -> list[Path]:
    """Find paths from the settings file's folder.

    If that was once ``origin``, files that have moved along with it are found too.
    """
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
        path = folder / os.path.expanduser(text)
        if origin is not None:
            moved = absolute(folder / posixpath.relpath(f"/{text}", f"/{origin}"))
            path = moved if expand(moved)[0].exists() else path
        paths.append(path)
    return paths


def read_config(path: Path) -> dict[str, object]:
    """Read the settings of a file, checking each."""
    # Text copied from a web page has no-break spaces.
    text = re.sub(
        r"(?m)^[^\"'\n]*", lambda m: m[0].replace("\xa0", " "), read_text(path)
    )
    try:
        settings = normal_keys(tomllib.loads(text))
        names = settings.keys() & {"inputs", "out", "participants", "metadata"}
        if is_montage_file(str(settings.get("montage", ""))):
            names.add("montage")
        origin = _first_place(settings, path) if text.startswith(HEADER) else None
        for name in names:
            paths = _paths(name, settings[name], path.parent, origin)
            is_list = name in ("inputs", "metadata") or len(paths) != 1
            settings[name] = paths if is_list else paths[0]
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
    values["metadata"] = list(map(Path, values["metadata"] or []))
    if is_montage_file(values["montage"] or ""):
        values["montage"] = Path(values["montage"])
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
