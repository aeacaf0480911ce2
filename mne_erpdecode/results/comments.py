"""Telling what an Evoked means if the record in its Info may be another map's.

A FIF file holds one Info for all its Evoked objects, so each comes back with the record
of the first. Only their comments and their values are their own.
"""

import re

import mne
import numpy as np

from ..core import maps
from ..core.meaning import USUAL_CHANCE, Meaning, owns_record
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
        maps.WEIGHTS,
    )
}


def meaning_in_comment(comment: str) -> Meaning | None:
    """Give the meaning of a comment that we wrote; None for any other."""
    if comment.startswith("Coefficient of "):
        return Meaning(comment, field=True)
    if match := re.fullmatch(
        r"(.+) \(chance (unknown|-?\d[\d.]*(?:e-\d+)?)\)", comment
    ):
        chance = None if match[2] == "unknown" else float(match[2])
        return Meaning(match[1], chance, signed=False, score=True)
    if comment in USUAL_CHANCE:
        return Meaning(comment, USUAL_CHANCE[comment], signed=False, score=True)
    return _NAMED.get(comment)


def meaning_of_evoked(
    evoked: mne.Evoked, recorded: Meaning | None
) -> tuple[Meaning, bool]:
    """Give what an Evoked means, and whether that is certain."""
    comment, values = str(evoked.comment or ""), evoked.data[np.isfinite(evoked.data)]
    looks_like_field = has_si_unit(values)
    # Without the attribute, MNE is too old to say where an Evoked came from.
    is_from_file = getattr(evoked, "filename", True) is not None
    if recorded and (not is_from_file or owns_record(evoked, comment)):
        return recorded, True
    # combine_evoked joins the comments with signs, and puts a weight before each.
    terms = {
        term.rpartition(" × ")[2].strip("-") for term in re.split(" [+-] ", comment)
    }
    comment = terms.pop() if len(terms) == 1 else comment
    if recorded and owns_record(evoked, comment):
        return recorded, True
    named = meaning_in_comment(comment)
    if named and not (named.score and looks_like_field):
        return named, True
    if recorded is None:
        # An ERP has both signs. Scores that were saved behind one have not.
        return AMPLITUDE, not (is_from_file and values.any() and values.min() >= 0)
    if looks_like_field and values.min() < 0:  # so it is tested against 0 in any case
        return recorded if recorded.field and recorded.signed else AMPLITUDE, True
    return recorded, False
