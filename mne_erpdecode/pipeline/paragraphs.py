"""One methods paragraph for all recordings whose analyses differ only in counts."""

from collections import defaultdict
from collections.abc import Mapping
from copy import copy
from dataclasses import dataclass, field
from string import Template
from typing import Self

import mne

from ..results.base import Result

#: The settings that a methods text gives as counts, besides those of the design.
_COUNTS = ("n_trials", "n_channels", "n_permutations", "n_fallbacks")


class _Template(Template):
    delimiter = "\uffff"  # not a character, and so in no name of a user's


@dataclass
class Paragraph:
    """A text with a blank for each count, and the counts that fill them."""

    template: str = ""
    counts: dict[str, int] = field(default_factory=dict)

    @classmethod
    def of(cls, result: Result) -> Self:
        """Have a copy of the result write its methods, with blanks for its counts."""
        counts: dict[str, int] = {}

        def blank(name: str, value: object) -> object:
            if type(value) is not int or value == 0:  # 0 says that a step was left out
                return value
            if name in ("nchan", "n_channels") and value == 1:  # it takes other words
                return value
            counts[name] = value
            return f"{_Template.delimiter}{{{name}}}"

        result = copy(result)
        result.settings = settings = dict(result.settings)
        settings |= {k: blank(k, settings[k]) for k in _COUNTS if k in settings}
        if per_class := settings.get("class_counts"):
            blanked = [blank(f"class_{i}", n) for i, n in enumerate(per_class)]
            settings["class_counts"] = blanked
        if design := settings.get("design_record"):
            blanks = {k: blank(f"design_{k}", value) for k, value in design.items()}
            settings["design_record"] = blanks
        result.info = dict(result.info, nchan=blank("nchan", result.info["nchan"]))
        for name, value in vars(result).items():
            if isinstance(value, mne.time_frequency.AverageTFR):
                vars(result)[name] = tfr = copy(value)
                tfr.info, tfr.nave = result.info, blank("nave", int(value.nave))
        return cls(result.methods_text(), counts)


def merge(paragraphs: Mapping[str, Paragraph]) -> list[str]:
    """Write the recordings' paragraphs; counts that differ become a range."""
    by_template = defaultdict(list)
    for recording, paragraph in paragraphs.items():
        by_template[paragraph.template].append(recording)
    texts = []
    for template, recordings in by_template.items():
        counts = defaultdict(set)
        for recording in recordings:
            for name, count in paragraphs[recording].counts.items():
                counts[name].add(count)
        ranges = {
            k: f"{min(n)}–{max(n)}" if len(n) > 1 else min(n) for k, n in counts.items()
        }
        text = _Template(template).safe_substitute(ranges)
        texts.append(
            f"For {', '.join(recordings)}: {text}" if len(by_template) > 1 else text
        )
    return texts
