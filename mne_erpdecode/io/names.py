"""What the name of a file tells, in BIDS or as people name files by hand."""

import re
from collections.abc import Collection
from dataclasses import dataclass
from pathlib import Path

DATATYPES = ("eeg", "meg", "ieeg", "nirs")
_KEYS = "sub|ses|task|acq|run|proc|rec|desc|split|space|recording"
_ENTITY = re.compile(rf"(?<![A-Za-z0-9])({_KEYS})-([A-Za-z0-9+]+)")
#: As in sub-HC_01, where BIDS would end the label at the group.
_NUMBERED = re.compile(r"(?<![A-Za-z0-9])sub-([A-Za-z]+[_-][A-Za-z]?\d+)(?![^\W_])")
#: The labels after "sub-" that name no person.
NOBODY = {"average": "an average over subjects", "emptyroom": "an empty room"}
_STAGE_KEYS = ("proc", "rec", "desc")

#: Words for steps of processing, by the step that each names.
_STEPS = {
    "": r"raw|rawdata|orig|original|imported|continuous|cont|eeg|meg|ieeg|nirs",
    "epo": r"epo|ep|epochs?|epoched|seg|segmented|segments|be|bins?|binned",
    "clean": r"clean|cleaned|final|(pre)?processed|preproc|preprocessing|prep",
    "filt": r"filt|filter|filtered|flt|notch|(hp|lp|bp)f?(ilt)?|(high|low|band)pass",
    "ica": r"ica|amica|runica|icafit|postica|icacorr|icaclean(ed)?|iclabel|pruned",
    "ref": r"ref|reref|rereferenced|avgref|avref|car",
    "rej": r"rej|reject|rejected|ar|autoreject|asr|interp|interpolated",
    "other": r"t?sss|mc|ssp|resampled?|downsampled|ds|baseline|bc|chanlocs|elist",
}


def entities(path: Path) -> dict[str, str]:
    """Give the labels in a file's name, such as {"sub": "01", "run": "2"}."""
    return dict(_ENTITY.findall(path.name))


def same_label(a: str, b: str) -> bool:
    """Compare labels whatever their prefix, case and leading zeros."""
    a, b = (re.sub(r"^((sub|ses|task)-)?0*(?=.)", "", x.casefold()) for x in (a, b))
    return a == b


def stem(path: Path) -> str:
    """Give a file's name without its extension."""
    return re.sub(r"(?i)(\.fif)?\.[a-z][a-z0-9]{1,4}$", "", path.name)


def words(text: str) -> list[str]:
    """Cut a name at its punctuation, leaving out its labels."""
    return re.findall(r"[^\W_]+", _ENTITY.sub("", text))


def _step(word: str) -> str | None:
    return next((s for s, own in _STEPS.items() if re.fullmatch(own, word)), None)


@dataclass(frozen=True)
class Stage:
    """How far a file has been processed, in the words of its path."""

    words: tuple[str, ...]

    def __str__(self) -> str:
        return "_".join(w for w in self.words if w not in DATATYPES) or "raw"

    @property
    def steps(self) -> frozenset[str]:
        """The words that tell it from the recording as it was made."""
        named = {word for word in self.words if _step(word) != ""}
        return frozenset(s if (s := _step(w)) in ("epo", "clean") else w for w in named)

    def follows(self, other: "Stage") -> bool:
        """Tell whether this has been through all that the other has, and more."""
        missing = set(other.steps - self.steps)
        if "clean" in self.steps - other.steps:  # which sums up the steps before it
            missing = {word for word in missing if _step(word) in (None, "epo")}
        return self.steps != other.steps and not missing


@dataclass(frozen=True, eq=False)
class Entry:
    """A recording's file, and whose, when, what and how processed it is."""

    path: Path
    labels: dict[str, str]  #: by BIDS key, from the name or else the folders
    stage: Stage
    rest: tuple[str, ...]  #: the folders and words of the path that say none of that
    in_bids: bool  #: whether it was found by searching a BIDS folder

    def is_version_of(self, other: "Entry") -> bool:
        """Tell whether nothing but the stage tells two files apart."""
        a, b = self.labels, other.labels
        return (self.rest, a.get("sub")) == (other.rest, b.get("sub")) and all(
            same_label(a[key], b[key]) for key in a.keys() & b.keys()
        )


def describe(path: Path, top: Path, in_bids: bool, extra: Collection[str]) -> Entry:
    """Read a path from the folder ``top`` on; ``extra`` words also name stages."""

    def is_step(word: str) -> bool:
        return word in extra or _step(word) is not None

    labels: dict[str, str] = {}
    for folder in reversed(path.parents[:3]):
        if found := re.fullmatch(r"(sub|ses)-([A-Za-z0-9]+(?:_\d+)?)", folder.name):
            labels[found[1]] = found[2]
    name, own = stem(path), entities(path)
    if "_" in labels.get("sub", "") and f"sub-{labels['sub']}" in name:
        own["sub"] = labels["sub"]
    elif found := _NUMBERED.search(name):
        own["sub"] = found[1]
    labels |= own
    labels.pop("split", None)
    stage, rest = [], []
    for folder in reversed(path.parents[: len(path.relative_to(top).parts) - 1]):
        said = [word for word in words(folder.name.lower()) if not word.isdecimal()]
        if folder.parent.name == "derivatives":
            stage.append(folder.name.lower())
        elif folder.name in DATATYPES and "sub" in labels:
            labels["datatype"] = folder.name
        elif said and all(map(is_step, said)) and not folder.name.startswith("ds"):
            stage += said
        elif not re.fullmatch(r"derivatives|(sub|ses)-[A-Za-z0-9_]+", folder.name):
            rest.append(f"{folder.name}/")
    stage += [labels.pop(key).lower() for key in _STAGE_KEYS if key in labels]
    said = words(name.replace(f"sub-{own.get('sub')}", "", 1).lower())
    for i, word in enumerate(said):
        # A name that starts with "AR" or "MC" more likely holds initials.
        initials = i == 0 and len(word) < 4 and "sub" not in labels and _step(word)
        (stage if is_step(word) and not initials else rest).append(word)
    return Entry(path, labels, Stage(tuple(dict.fromkeys(stage))), tuple(rest), in_bids)
