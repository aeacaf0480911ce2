"""What the name of a file tells, in BIDS or as people name files by hand."""

import re
from collections.abc import Collection
from dataclasses import dataclass
from pathlib import Path

from ..core.file_names import composed
from ..core.paths import parts_below

DATATYPES = ("eeg", "meg", "ieeg", "nirs")
_KEYS = "sub|ses|task|acq|run|proc|rec|desc|split|space|recording"
#: BIDS allows only ASCII, but sub-Jürgen and sub-Jüttner are still two people.
_LABEL = r"(?:[A-Za-z0-9+À-ÖØ-öø-ɏ]+|[^\W_]+)"
_ENTITY = re.compile(rf"(?<![A-Za-z0-9])({_KEYS})-({_LABEL})")
#: A label such as sub-HC_01, which BIDS would cut off after the group, "HC".
_GROUP_LABEL = re.compile(r"(?<![A-Za-z0-9])sub-([A-Za-z]+[_-][A-Za-z]?\d+)(?![^\W_])")
#: The labels after "sub-" that name no person.
NON_PERSONS = {"average": "an average over subjects", "emptyroom": "an empty room"}
#: The words that come before a person's number.
PERSON_WORDS = "subject|subj|sub|sbj|participant|proband|ppt|pp|vpn|vp|id"
_STAGE_KEYS = ("proc", "rec", "desc")
#: A word may touch a number, as in S01day2, and start with a capital, as in OddDay2.
WORD_START, WORD_END = r"(?:(?<![^\W\d_])|(?<=[a-z])(?=[A-Z]))", r"(?![^\W\d_])"

#: The words that name each processing step. Those under "" name no step at all.
_STEPS = {
    "": r"raw|rawdata|orig|original|imported|continuous|cont|eeg|meg|ieeg|nirs",
    "epo": r"epo|ep|epochs?|epoched|seg|segmented|segments|be|bins?|binned",
    "clean": r"clean|cleaned|final|(pre)?processed|preproc|preprocessing|prep",
    "filt": r"filt|filter|filtered|flt|notch|(hp|lp|bp)f?(ilt)?|(high|low|band)pass",
    "ica": r"ica|amica|runica|icafit|postica|icacorr|icaclean(ed)?|iclabel|pruned",
    "ref": r"ref|reref|rereferenced|avgref|avref|car",
    "rej": r"rej|reject|rejected|ar|autoreject|asr|interp|interpolated",
    "other": r"t?sss|mc|ssp|resampled?|downsampled|ds|baseline|bc|chanlocs|elist"
    r"|shifted|baselinecorr(ected)?",
}
#: The copies on which an ICA was only fitted, as ERP CORE's scripts name them.
_FOR_ICA = re.compile(r"prep\d|weighted|weights")


def entities(path: Path) -> dict[str, str]:
    """Give the labels in a file's name, such as {"sub": "01", "run": "2"}."""
    return dict(_ENTITY.findall(composed(path.name)))


def same_label(a: str, b: str) -> bool:
    """Compare labels whatever their prefix, case and leading zeros."""
    prefix = re.compile(r"^((sub|ses|task)-)?0*(?=.)")
    a, b = (prefix.sub("", composed(label).casefold()) for label in (a, b))
    return a == b


def stem(path: Path) -> str:
    """Give a file's name without its extension."""
    return re.sub(r"(?i)(\.fif)?\.[a-z][a-z0-9]{1,4}$", "", path.name)


def without_entities(name: str) -> str:
    """Take the BIDS labels out of a name."""
    return _ENTITY.sub("", composed(name))


def words(text: str) -> list[str]:
    """Split a name at its punctuation, leaving out its BIDS labels."""
    return re.findall(r"[^\W_]+", without_entities(text))


def step_of(word: str) -> str | None:
    """Give the step that a word names: empty for "raw", and None for other words."""
    steps = (step for step, pattern in _STEPS.items() if re.fullmatch(pattern, word))
    return next(steps, None)


@dataclass(frozen=True)
class Stage:
    """How far a file has been processed, as the words in its path describe it."""

    words: tuple[str, ...]

    def __str__(self) -> str:
        return "_".join(w for w in self.words if w not in DATATYPES) or "raw"

    @property
    def steps(self) -> frozenset[str]:
        """The processing steps that set it apart from the raw recording."""
        steps = set()
        for word in self.words:
            step = step_of(word)
            if step != "":  # only "epo" and "clean" have synonyms
                steps.add(step if step in ("epo", "clean") else word)
        return frozenset(steps)

    def includes(self, other: "Stage") -> bool:
        """Tell whether this stage has been through all of the other's steps."""
        missing = set(other.steps - self.steps)
        if "clean" in self.steps - other.steps:  # "clean" implies the earlier steps
            missing = {word for word in missing if step_of(word) in (None, "epo")}
        if {"corr", "pruned"} & (self.steps - other.steps):
            missing = {word for word in missing if not _FOR_ICA.fullmatch(word)}
        return not missing


@dataclass(frozen=True, eq=False)
class Entry:
    """A recording's file, with the subject, session, task and stage that it names."""

    path: Path
    labels: dict[str, str]  #: by BIDS key, from the name or else the folders
    stage: Stage
    rest: tuple[str, ...]  #: the path's other folders and words
    in_bids: bool  #: whether it was found by searching a BIDS folder

    def is_version_of(self, other: "Entry") -> bool:
        """Tell whether nothing but the stage tells two files apart."""
        a, b = self.labels, other.labels
        return (self.rest, a.get("sub")) == (other.rest, b.get("sub")) and all(
            same_label(a[key], b[key]) for key in a.keys() & b.keys()
        )


def labels_in_path(path: Path) -> dict[str, str]:
    """Give the BIDS labels of a file's name, or else of its nearest folders."""
    in_folders, in_name, name = {}, entities(path), stem(path)
    for folder in reversed(path.parents[:3]):
        pattern = rf"(sub|ses)-({_LABEL}(?:_\d+)?)"
        if match := re.fullmatch(pattern, composed(folder.name)):
            in_folders[match[1]] = match[2]
    subject = in_folders.get("sub", "")
    if "_" in subject and f"sub-{subject}" in name:
        in_name["sub"] = subject
    elif match := _GROUP_LABEL.search(name):
        in_name["sub"] = match[1]
    return in_folders | in_name


def describe(
    path: Path, top: Path | None, in_bids: bool, extra: Collection[str]
) -> Entry:
    """Read a path from the folder ``top`` on; ``extra`` words also name stages."""

    def is_step(word: str) -> bool:
        return word in extra or step_of(word) is not None

    labels = labels_in_path(path)
    labels.pop("split", None)
    stage, rest = [], []
    for folder in reversed(path.parents[: len(parts_below(path, top)) - 1]):
        terms = [word for word in words(folder.name.lower()) if not word.isdecimal()]
        if folder.parent.name == "derivatives":
            stage.append(folder.name.lower())
        elif folder.name in DATATYPES and "sub" in labels:
            labels["datatype"] = folder.name
        elif terms and all(map(is_step, terms)) and not folder.name.startswith("ds"):
            stage += terms
        elif not re.fullmatch(r"derivatives|(sub|ses)-\w+", composed(folder.name)):
            rest.append(f"{folder.name}/")
    stage += [labels.pop(key).lower() for key in _STAGE_KEYS if key in labels]
    name = stem(path).replace(f"sub-{labels.get('sub')}", "", 1)
    for i, word in enumerate(words(name.lower())):
        # A name that starts with "AR" or "MC" more likely holds initials.
        initials = i == 0 and len(word) < 4 and "sub" not in labels and step_of(word)
        if is_step(word) and not initials:
            stage.append(word)
        else:
            rest.append(word)
    return Entry(path, labels, Stage(tuple(dict.fromkeys(stage))), tuple(rest), in_bids)
