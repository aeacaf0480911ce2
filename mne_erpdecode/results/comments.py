"""Telling what an Evoked means if the record in its Info may be another map's.

A FIF file holds one Info for all its Evoked objects, so each comes back with the record
of the first. Only their comments and their values are their own.
"""

import re
from copy import copy

import mne
import numpy as np

from ..core import maps
from ..core.meaning import (
    Meaning,
    has_other_values,
    has_recorded_values,
    meanings_by_comment,
    recorded_comment,
    records_values,
)
from ..core.types import Map
from ..core.units import has_si_unit

AMPLITUDE = Meaning("Amplitude", field=True)
_NAMED = {
    meaning.label: meaning
    for meaning in (
        AMPLITUDE,
        maps.SELECTION,
        maps.INFORMATION,
        maps.PATTERN,
        maps.PATTERN_RMS,
        maps.SCALED_PATTERN,
        maps.TOPOGRAPHY_DIFFERENCE,
        maps.WEIGHTS,
    )
}
#: The chance level of each score, with two classes.
_USUAL_CHANCE = dict.fromkeys(["Accuracy", "Balanced accuracy", "AUC"], 0.5)
_USUAL_CHANCE |= dict.fromkeys(["Peirce score", "Fisher z", "Circular score"], 0.0)
_DEPEND_ON_CLASSES = ("Accuracy", "Balanced accuracy")


def full_comment(meaning: Meaning) -> str:
    """Give a comment that leaves no doubt of a map's meaning."""
    if not meaning.score:
        return meaning.label
    chance = "unknown" if meaning.level is None else f"{meaning.level:.6g}"
    return f"{meaning.label} (chance {chance})"


def _maps_in_file(evoked: mne.Evoked) -> list[mne.Evoked]:
    """Read again the file of a map, whose values may have been changed since."""
    try:
        stored = mne.read_evokeds(evoked.filename, verbose="error")
    except (OSError, ValueError):
        return []
    is_same_file = stored[0].info["description"] == evoked.info["description"]
    return stored if is_same_file else []


def keeps_contrast(inst: Map) -> bool:
    """Tell whether a map still shows the contrast in its record.

    MNE keeps the record through arithmetic, and gives all maps in a file the first's.
    """
    if not isinstance(inst, mne.Evoked):
        return not has_other_values(inst)
    if has_recorded_values(inst):
        return True
    negated = copy(inst)
    negated.data = -inst.data
    if has_recorded_values(negated) or inst.comment != recorded_comment(inst):
        return False
    if inst.filename is None:
        return True
    comments = [stored.comment for stored in _maps_in_file(inst)]
    return comments.count(inst.comment) == 1 and comments[0] == inst.comment


def _has_recorded_chance(evoked: mne.Evoked, comment: str) -> bool:
    """Tell whether an accuracy map is the one that its record knows, not a namesake."""
    if has_recorded_values(evoked, of_scores=True) or np.nanmin(evoked.data) < 0:
        return True  # a difference of accuracies needs no chance level
    confirmed = [
        has_recorded_values(map_)
        or has_recorded_values(map_, of_scores=True)
        or (i == 0 and not records_values(map_))
        for i, map_ in enumerate(_maps_in_file(evoked))
        if map_.comment == comment
    ]
    return bool(confirmed) and all(confirmed)


def meaning_in_comment(comment: str) -> Meaning | None:
    """Give the meaning of a comment that we wrote; None for any other."""
    if comment.startswith("Coefficient of "):
        return Meaning(comment, field=True)
    if match := re.fullmatch(
        r"(.+) \(chance (unknown|-?\d[\d.]*(?:e-\d+)?)\)", comment
    ):
        chance = None if match[2] == "unknown" else float(match[2])
        return Meaning(match[1], chance, signed=False, score=True)
    if comment in _USUAL_CHANCE:
        return Meaning(comment, _USUAL_CHANCE[comment], signed=False, score=True)
    return _NAMED.get(comment)


def meaning_of_evoked(
    evoked: mne.Evoked, recorded: Meaning | None
) -> tuple[Meaning, bool]:
    """Give what an Evoked means, and whether that is certain."""
    comment, values = str(evoked.comment or ""), evoked.data[np.isfinite(evoked.data)]
    looks_like_field = has_si_unit(values)
    is_from_file = evoked.filename is not None
    if recorded and (not is_from_file or has_recorded_values(evoked)):
        return recorded, True
    by_comment = meanings_by_comment(evoked) if recorded else {}
    # combine_evoked joins the comments with signs, and puts a weight before each.
    terms = {
        term.rpartition(" × ")[2].strip("-") for term in re.split(" [+-] ", comment)
    }
    if len(terms) == 1 and comment not in by_comment:
        comment = terms.pop()
    if named := by_comment.get(comment):
        is_fixed = named.label not in _DEPEND_ON_CLASSES or named.level is None
        return named, is_fixed or _has_recorded_chance(evoked, comment)
    named = meaning_in_comment(comment)
    if named and not (named.score and looks_like_field):
        return named, comment not in _DEPEND_ON_CLASSES
    if recorded is None:
        # An ERP has both signs. Scores that were saved behind one have not.
        return AMPLITUDE, not (is_from_file and values.any() and values.min() >= 0)
    if looks_like_field and values.min() < 0:  # so it is tested against 0 in any case
        return recorded if recorded.field and recorded.signed else AMPLITUDE, True
    stored = _maps_in_file(evoked)
    return recorded, len(stored) == 1 and has_recorded_values(stored[0])
