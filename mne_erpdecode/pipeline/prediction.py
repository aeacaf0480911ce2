"""A study's saved model, applied to a new recording."""

import codecs
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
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
from ..io import options as converters
from ..io.conditions import settings_by_contrast
from ..io.inventory import Choice, take_inventory
from ..io.logs.owners import Owners
from ..io.preparation import CONVERTERS, Preparation, is_montage_file
from ..io.recording import prepare
from ..io.study_record import read_record
from ..reader import read_result
from .messages import say
from .table import write_frame


def _is_average_referenced(epochs: mne.BaseEpochs) -> bool:
    if "eeg" not in epochs or len(data := epochs[0].get_data("eeg")[0]) < 3:
        return False
    return bool(data.mean(axis=0).std() < 1e-3 * data.std(axis=1).mean())


def _without_log(preparation: Preparation, epochs: mne.BaseEpochs) -> Preparation:
    """Choose trials by their events, as a new recording's are not in the same log."""
    names = epochs.metadata["event"].to_numpy(str)
    events = {
        condition: in_order(set(names[epochs.events[:, 2] == code].tolist()))
        for condition, code in epochs.event_id.items()
    }
    if preparation.y or sum(map(len, events.values())) > len(set(names)):
        events = {"unknown": in_order(set(names.tolist()))}
    return replace(preparation, metadata=None, conditions=events, y=None)


def recipe(
    preparation: Preparation, contrast: str | None, epochs: mne.BaseEpochs
) -> dict[str, object]:
    """Record how a model's trials were made."""
    preparation = (
        preparation if contrast is None else settings_by_contrast(preparation)[contrast]
    )
    labelling = {"conditions": preparation.conditions, "y": preparation.y}
    if preparation.metadata:
        preparation = _without_log(preparation, epochs)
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
        warn(
            f"The model was trained on data of {model_band[0]:g} to {model_band[1]:g} "
            f"Hz, and these hold {band[0]:g} to {band[1]:g} Hz. Give "
            f"{setting('band_pass')} to match.",
            ValidityWarning,
        )
    if extra := [
        name for name in epochs.ch_names if name not in model_info["ch_names"]
    ]:
        warn(f"The model does not use the channels {listing(extra)}.")
        if len(extra) < len(epochs.ch_names):
            epochs.drop_channels(extra)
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


def predict(
    file: Path,
    inputs: Sequence[Path],
    out: Path,
    flags: Mapping[str, object],
    choice: Choice,
) -> pd.DataFrame:
    """Write each trial's onset, decision and probability. ``flags`` take precedence."""
    result = read_result(file)
    if not isinstance(getattr(result, "estimator", None), TrialClassifier):
        files = [
            f"{'group' if method.joint else 'recordings/NAME'}/{name}.h5"
            for name, method in METHODS.items()
            if method.kind == "classifier"
        ]
        raise ValueError(
            f"{file} holds no model. Take one of these from a study's folder: "
            f"{', '.join(files)}."
        )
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
    preparation = Preparation(
        **training["preparation"] | {"groups": None, "lenient": True}
    )
    if span := training.get("span"):
        preparation = replace(preparation, tmin=span[0], tmax=span[1])
    montage = preparation.montage or ""
    if is_montage_file(montage) and not Path(montage).exists():
        preparation = replace(preparation, montage=None)  # a model needs no positions
    overrides = converters.convert(flags, CONVERTERS)
    if "metadata" in overrides:  # the trials can be labelled as those in training were
        preparation = replace(preparation, **training.get("with_log", {}))
    else:
        preparation = replace(preparation, metadata=None, metadata_column=None)
    if "conditions" in overrides:
        preparation = replace(preparation, y=None)
    preparation = replace(preparation, **overrides)
    if result.settings.get("confounds") is not None:
        warn(
            "The model was trained without the confounds; these trials keep theirs.",
            ValidityWarning,
        )
    choice = replace(choice, conditions=preparation.named)
    inventory = take_inventory(inputs, choice, pooling=True)
    for line in inventory.summary():
        say(f"note: {line}")
    tables = []
    for path, person in inventory.people.items():
        preparation = replace(preparation, owners=Owners({path: person}))
        recording = prepare([path], preparation, result.info["sfreq"])
        epochs = recording.epochs
        onsets = epochs.events[:, 0] / epochs.info["sfreq"] - recording.start
        _match_training(epochs, result, training)
        labels = {
            "file": inventory.relative_name(path),
            "onset": onsets,
            "condition": recording.classes,
        }
        predictions = _predictions(result, epochs, recording.classes)
        tables.append(pd.DataFrame(labels | predictions))
        for note in recording.notes:
            say(f"note: {path.name}: {note}")
    table = pd.concat(tables, ignore_index=True)
    try:
        write_frame(table, out)
    except PermissionError:
        raise OSError(
            f"{out} cannot be written. Close it in Excel or any other program, or "
            f"choose another file with {setting('out')}."
        ) from None
    return table
