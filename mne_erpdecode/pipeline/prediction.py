"""A study's saved model, applied to a new recording."""

import codecs
from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from itertools import chain
from pathlib import Path
from typing import Any

import mne
import numpy as np
import pandas as pd
from scipy.special import softmax

from .._methods import METHODS
from ..core.advice import setting
from ..core.checks import Array, warn
from ..core.estimator import TrialClassifier
from ..core.joining import in_order, listing, locate
from ..core.linalg import to_decision
from ..decoding.result import Decoding
from ..exceptions import ValidityWarning
from ..io import channels, events
from ..io import options as converters
from ..io.conditions import select, settings_by_contrast
from ..io.files import is_recording
from ..io.inventory import Choice, Inventory, take_inventory
from ..io.logs.owners import Owners
from ..io.preparation import CONVERTERS, Preparation, is_montage_file
from ..io.recording import prepare
from ..io.study_record import read_record
from ..reader import read_result
from .messages import (
    collecting_warnings,
    name_recordings,
    one_line,
    recordings_by_text,
    say,
    say_warning,
)
from .table import write_frame


def _is_average_referenced(epochs: mne.BaseEpochs) -> bool:
    if "eeg" not in epochs or len(data := epochs[0].get_data("eeg")[0]) < 3:
        return False
    return bool(data.mean(axis=0).std() < 1e-3 * data.std(axis=1).mean())


def events_by_condition(epochs: mne.BaseEpochs) -> dict[str, set[str]]:
    """Give the names of each condition's events."""
    names = epochs.metadata["event"].to_numpy(str)
    return {
        condition: set(names[epochs.events[:, 2] == code].tolist())
        for condition, code in epochs.event_id.items()
    }


def _without_log(preparation: Preparation, seen: Mapping[str, set[str]]) -> Preparation:
    """Choose trials by their events, as a new recording's are not in the same log."""
    names = set(chain(*seen.values()))
    if preparation.y or sum(map(len, seen.values())) > len(names):
        seen = {"unknown": names}
    conditions = {condition: in_order(seen[condition]) for condition in seen}
    return replace(preparation, metadata=None, conditions=conditions, y=None)


def _named_events(training: Mapping[str, Any]) -> dict[str, list[str]] | None:
    """Give a study's own conditions, if they name events and so need no log."""
    labelling, seen = training["with_log"], training["preparation"]["conditions"]
    names = list(chain(*seen.values()))
    trials = events.make_events(np.arange(len(names)), names)
    chosen = select(trials, Preparation(conditions=labelling["conditions"]))
    member = chosen.member
    if not (chosen.classes and member.any(axis=0).all() and member.any(axis=1).all()):
        return None
    if labelling["y"]:
        return {"unknown": list(chain(*chosen.classes.values()))}
    return chosen.classes


def recipe(
    preparation: Preparation,
    contrast: str | None,
    epochs: mne.BaseEpochs,
    seen: Mapping[str, set[str]] | None = None,
) -> dict[str, object]:
    """Record how a model's trials were made.

    ``seen`` gives each condition's events, if ``epochs`` are only some of the trials.
    """
    preparation = (
        preparation if contrast is None else settings_by_contrast(preparation)[contrast]
    )
    labelling = {"conditions": preparation.conditions, "y": preparation.y}
    if preparation.metadata:
        preparation = _without_log(preparation, seen or events_by_condition(epochs))
    return {
        "preparation": preparation.record(),
        "with_log": labelling,
        "span": [float(epochs.tmin), float(epochs.tmax)],
        "baseline": epochs.baseline and list(map(float, epochs.baseline)),
        "average": _is_average_referenced(epochs),
    }


def _recipe_of(result: Decoding, file: Path) -> dict[str, Any]:
    if saved := result.settings.get("pipeline", {}).get("recipe"):
        return saved
    for folder in file.parents[1:3] if "pipeline" in result.settings else ():
        with suppress(OSError, ValueError, KeyError):  # files of an earlier release
            return {"preparation": read_record(folder)["preparation"]}
    warn(
        f"{file.name} does not say how its trials were prepared; the defaults are used."
    )
    return {"preparation": {"conditions": list(map(str, result.classes))}}


def _match_channels(epochs: mne.BaseEpochs, names: list[str]) -> None:
    """Spell the channels as the model does, and drop those that it does not use."""
    found = {name: channels.find(name, epochs.ch_names) for name in names}
    uses = Counter(found.values())
    spelling = {old: new for new, old in found.items() if old and uses[old] == 1}
    if respelt := {old: new for old, new in spelling.items() if old != new}:
        warn(
            f"The channels {listing(list(respelt))} were taken for the model's "
            f"{listing(list(respelt.values()))}."
        )
        epochs.rename_channels(respelt)
    extra = [name for name in epochs.ch_names if name not in names]
    if extra == epochs.ch_names:
        raise ValueError(
            f"The model uses the channels {listing(names)}, but these are "
            f"{listing(extra)}. Save the recording with the model's names."
        )
    if extra:
        warn(f"The model does not use the channels {listing(extra)}.")
        epochs.drop_channels(extra)


def _match_training(
    epochs: mne.BaseEpochs, result: Decoding, training: Mapping[str, Any]
) -> None:
    """Change epochs to match the training trials, and warn of each difference."""
    model_info = result.info
    if not np.isclose(epochs.info["sfreq"], model_info["sfreq"], rtol=1e-6):
        warn(
            f"Resampled from {epochs.info['sfreq']:g} to the model's "
            f"{model_info['sfreq']:g} Hz."
        )
        epochs.resample(model_info["sfreq"])
    # Trials that were cut at another rate start up to half a sample elsewhere.
    step, first = 1 / model_info["sfreq"], result.estimator.times_[0]
    epochs.shift_time((first - epochs.tmin + step / 2) % step - step / 2)
    band = epochs.info["highpass"], epochs.info["lowpass"]
    model_band = model_info["highpass"], model_info["lowpass"]
    if not np.allclose(band, model_band, rtol=0.1, atol=0.01):
        edges = [
            f"{edge:g}" if 0 < edge < 0.499 * model_info["sfreq"] else None
            for edge in model_band
        ]
        warn(
            f"The model was trained on data of {model_band[0]:g} to {model_band[1]:g} "
            f"Hz, and these hold {band[0]:g} to {band[1]:g} Hz. Give "
            f"{setting('band_pass', edges)} to match.",
            ValidityWarning,
        )
    _match_channels(epochs, model_info["ch_names"])
    if training.get("average") and not _is_average_referenced(epochs):
        warn("Referenced to the average, as the training trials were.")
        epochs.set_eeg_reference("average")
    elif training.get("average") is False and _is_average_referenced(epochs):
        warn(
            "These data are referenced to the average, and the training trials were "
            "not. Give the recording in its first reference, or train with "
            f"{setting('average_reference', True)}.",
            ValidityWarning,
        )
    if (baseline := training.get("baseline")) and epochs.baseline is None:
        warn("Subtracted the baseline, as from the training trials.")
        epochs.apply_baseline((max(baseline[0], epochs.tmin), baseline[1]))


def _predictions(
    result: Decoding, epochs: mne.BaseEpochs, conditions: Array
) -> dict[str, Array]:
    if hasattr(result, "align"):
        epochs = result.align(epochs)
    model = result.estimator
    data = model._read(epochs)
    scores, true = model._score_classes(data), locate(conditions, model.classes_)
    # A trial of none of the model's classes is taken to be of its predicted class.
    estimates = model._trial_columns(data, np.where(true < 0, scores.argmax(1), true))
    scores = scores[:, locate(result.classes, model.classes_)]
    decision, probability = to_decision(scores), softmax(scores, axis=1)
    columns = {"predicted": np.array(result.classes)[scores.argmax(axis=1)]}
    if decision.ndim == 1:
        columns |= {"decision": decision, "probability": probability[:, 1]}
        return columns | estimates
    for name, values in ("decision", decision), ("probability", probability):
        columns |= {
            f"{name}_{k}": column for k, column in zip(result.classes, values.T)
        }
    return columns | estimates


def _read_model(file: Path) -> Decoding:
    result = None if file.is_dir() or is_recording(file) else read_result(file)
    if result is None or not isinstance(
        getattr(result, "estimator", None), TrialClassifier
    ):
        files = [
            f"{'group' if method.joint else 'recordings/NAME'}/{name}.h5"
            for name, method in METHODS.items()
            if method.kind == "classifier"
        ]
        raise ValueError(
            f"{file} holds no model. Take one of these from a study's folder, and name "
            f"it before the recordings: {', '.join(files)}."
        )
    return result


def _preparation_for(
    training: Mapping[str, Any], flags: Mapping[str, object]
) -> tuple[Preparation, bool]:
    """Say how to prepare new trials, and whether their events had to be guessed."""
    preparation = Preparation(**training["preparation"])
    preparation = replace(preparation, groups=None, lenient=True, n_samples=None)
    if span := training.get("span"):
        preparation = replace(preparation, tmin=span[0], tmax=span[1])
    montage = preparation.montage or ""
    if is_montage_file(montage) and not Path(montage).exists():
        preparation = replace(preparation, montage=None)  # a model needs no positions
    overrides, is_guess = converters.convert(flags, CONVERTERS), False
    with_log = replace(preparation, **training.get("with_log", {}))
    if "metadata" in overrides:  # the trials can be labelled as those in training were
        preparation = with_log
    else:
        if with_log != preparation:
            named = _named_events(training)
            is_guess = not named and "conditions" not in overrides
            preparation = replace(
                preparation, conditions=named or preparation.conditions
            )
        preparation = replace(preparation, metadata=None, metadata_column=None)
    if "conditions" in overrides:
        preparation = replace(preparation, y=None)
    return replace(preparation, **overrides), is_guess


def _warn_of_other_events(counts: Counter[str]) -> None:
    """Name the events that only a log could tell from trials."""
    others = {k: n for k, n in counts.items() if not events.AUTOMATIC_MARKER.match(k)}
    if others:
        warn(
            f"Left out the events {events.listing(Counter(others))}, which no training "
            "trial had. If some are trials, give the recording's log with "
            f"{setting('metadata')}, or name all trials' events with "
            f"{setting('conditions')}."
        )


def _each_file(
    inventory: Inventory, classify: Callable[[Path], pd.DataFrame]
) -> tuple[list[pd.DataFrame], list[str]]:
    """Give the tables of the files that can be classified, and name the others."""
    tables, warnings, errors = [], {}, {}
    for path in inventory.people:
        name = inventory.relative_name(path)
        with collecting_warnings() as warnings[name]:
            try:
                tables.append(classify(path))
            except Exception as error:  # one bad recording must not stop the others
                errors[name] = [one_line(error)]
    for text, names in recordings_by_text(warnings).items():
        say_warning(f"{name_recordings(names, len(warnings))}: {text}")
    problems = [
        f"{name_recordings(names, len(warnings))}: {text}"
        for text, names in recordings_by_text(errors).items()
    ]
    for problem in problems if tables else problems[:-1]:
        say(f"error: {problem}", error=True)
    if not tables:
        raise ValueError(problems[-1])
    return tables, list(errors)


def predict(
    file: Path,
    inputs: Sequence[Path],
    out: Path,
    flags: Mapping[str, object],
    choice: Choice,
) -> tuple[pd.DataFrame, list[str]]:
    """Write each trial's onset, decision and probability. ``flags`` take precedence.

    This gives the table, and the files that failed. If all fail, it raises.
    """
    result = _read_model(file)
    if out.is_dir() or not out.parent.is_dir():
        raise ValueError(
            f"{setting('out')} must be a file in a folder that exists, got {out}."
        )
    headers = b"file,onset,", codecs.BOM_UTF8 + b"file,onset,"
    if out.exists() and not out.read_bytes().startswith(headers):
        raise ValueError(
            f"{out} holds something else. Choose another file with {setting('out')}."
        )
    training = _recipe_of(result, file.absolute())
    preparation, is_guess = _preparation_for(training, flags)
    if result.settings.get("confounds") is not None:
        warn(
            "The model was trained without the confounds; these trials keep theirs.",
            ValidityWarning,
        )
    choice = replace(choice, conditions=preparation.named)
    inventory = take_inventory(inputs, choice, pooling=True)
    for line in inventory.summary():
        say(f"note: {line}")

    def classify(path: Path) -> pd.DataFrame:
        name = inventory.relative_name(path)
        own = replace(preparation, owners=Owners({path: inventory.people[path]}))
        recording = prepare([path], own, result.info["sfreq"])
        for note in recording.notes:
            say(f"note: {name}: {note}")
        if is_guess:
            _warn_of_other_events(recording.unchosen)
        epochs = recording.epochs
        onsets = epochs.events[:, 0] / epochs.info["sfreq"] - recording.start
        _match_training(epochs, result, training)
        labels = {"file": name, "onset": onsets, "condition": recording.classes}
        return pd.DataFrame(labels | _predictions(result, epochs, recording.classes))

    tables, failed = _each_file(inventory, classify)
    table = pd.concat(tables, ignore_index=True)
    try:
        write_frame(table, out)
    except PermissionError:
        raise OSError(
            f"{out} cannot be written. Close it in Excel or any other program, or "
            f"choose another file with {setting('out')}."
        ) from None
    return table, failed
