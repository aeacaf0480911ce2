"""Which files are recordings, and which make up one."""

import os
import re
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

import mne

from ..core.file_names import is_system_file
from ..core.paths import as_on_disk
from .matlab import may_hold_trials, read_set

#: The suffixes that a folder is searched for. A file given by name may have any other.
_COMMON_SUFFIXES = (
    *(".fif", ".fif.gz", ".edf", ".bdf", ".gdf", ".vhdr", ".ahdr", ".set", ".cnt"),
    *(".mat", ".snirf", ".ds", ".mff", ".mefd", ".cdt", ".con", ".sqd", ".nedf"),
)
_RARE_SUFFIXES = (".xdf", ".nxe", ".lay", ".ns2", ".ns3", ".ns4", ".ns5", ".ns6")
#: The first bytes of recordings whose suffix is also used by other kinds of file.
_SIGNATURES = {
    ".raw": rb"\0\0\0[\2-\7]",
    ".eeg": rb"EEG-[12]|QI-403|DAE-2100",
    ".dat": rb"BCI2000V=|HeaderLen=",
    ".asc": rb"\*\* CONVERTED FROM",
}
#: The first bytes of recordings that are text files.
_TEXT_SIGNATURES = {
    "openbci": rb"%OpenBCI Raw",
    "muse": rb"(?i)\W*timestamps?\W.*TP9\W.*TP10",
    "hitachi": rb"(?s)Header.{0,200}File Version",
    "boxy": rb"BOXY\.EXE",
}
#: The first bytes of other files with the suffix of a recording, and what they are.
_LOOKALIKES = {
    ".edf": (rb"SR_RESEARCH", "an EyeLink eye tracker's file"),
    ".vhdr": (
        rb"(?ims).*^(Averaged\s*=\s*YES|DataType\s*=\s*FREQUENCYDOMAIN)",
        "BrainVision's averages or spectra, without single trials",
    ),
    ".lay": (rb"(?is)(?!.*\[FileInfo\])[-+.\d\s]{5}", "a layout of sensors"),
}
_USUAL_FIF = re.compile(r"(raw|sss|eeg|meg|epo)(-\d+)?\.fif")
_OTHER_FIF = re.compile(r"[-_](ave|cov|eve|fwd|ica|inv|proj|trans|annot|src|bem)\.fif")
#: The suffixes of files that belong to a recording with the same stem.
_COMPANIONS = {
    *(".fdt", ".eeg", ".vmrk", ".amrk", ".dat", ".dap", ".rs3", ".cef", ".ceo"),
    *(".dpa", ".dpo", ".cdt", ".pnt", ".log", ".21e", ".head"),
}
#: The suffixes of the headers by which each kind of data or marker file is opened.
_HEADER_SUFFIXES = {
    ".eeg": (".vhdr", ".ahdr"),
    ".dat": (".vhdr", ".lay"),
    ".vmrk": (".vhdr",),
    ".fdt": (".set",),
}
_LATER_PART = re.compile(r"(?i)(.*)(-\d+)(\.fif(?:\.gz)?)|(.*_split-)(\d+)(.*\.fif)")


def _first_bytes(path: Path) -> bytes:
    with suppress(OSError), open(path, "rb") as file:
        return file.read(4096)
    return b""


def has_signature(path: Path) -> bool:
    """Tell a recording by its first bytes, where other files have the same suffix."""
    pattern = _SIGNATURES.get(path.suffix.lower())
    return bool(pattern and re.match(pattern, _first_bytes(path)))


def text_format(path: Path) -> str | None:
    """Name the recorder that wrote a text file, if any did."""
    start = _first_bytes(path) if path.suffix.lower() in (".txt", ".csv") else b""
    for recorder, pattern in _TEXT_SIGNATURES.items():
        if re.match(pattern, start):
            return recorder
    return None


def folder_format(path: Path) -> str | None:
    """Name the recorder whose recordings are plain folders, if it wrote this one."""
    patterns = {"nirx": "*.wl1", "neuralynx": "*.ncs", "bti": "*[ce],rf*"}
    with suppress(OSError):
        if path.is_dir():
            for recorder, pattern in patterns.items():
                if any(path.glob(pattern)):
                    return recorder
    return None


def _fif_has_trials(path: Path) -> bool:
    """Open a FIF file with an unusual name. A damaged one counts, to be reported."""
    with mne.use_log_level("error"):
        with suppress(Exception):
            mne.io.read_raw_fif(path, allow_maxshield="yes")
            return True
        with suppress(Exception):
            mne.read_epochs(path, preload=False)
            return True
    if _OTHER_FIF.search(path.name.lower()):
        return False
    return not path.exists() or mne.what(path) == "unknown"


def lookalike(path: Path) -> str | None:
    """Say what a file is that has a recording's suffix, but holds no trials."""
    pattern, kind = _LOOKALIKES.get(path.suffix.lower(), (b"", None))
    return kind if kind and re.match(pattern, _first_bytes(path)) else None


def is_recording(path: Path) -> bool:
    """Tell whether a file or folder is a recording, by its name if possible."""
    name, suffix = path.name.lower(), path.suffix.lower()
    if is_system_file(name) or lookalike(path):
        return False
    if name.endswith((".fif", ".fif.gz")):
        return bool(_USUAL_FIF.search(name)) or _fif_has_trials(path)
    if suffix == ".mat":
        return may_hold_trials(path)
    partner = {".data": ".head", ".dat": ".dap", ".bin": ".txt"}.get(suffix)
    return bool(
        name.endswith((*_COMMON_SUFFIXES, *_RARE_SUFFIXES, "_meg.bin"))
        or (partner and path.with_suffix(partner).exists())
        or has_signature(path)
        or text_format(path)
        or folder_format(path)
    )


def is_accessory(path: Path) -> bool:
    """Tell whether a file's format usually holds side data beside recordings."""
    return path.suffix.lower() in (".mat", ".asc")


def precedence(path: Path, in_bids: bool) -> tuple[bool, bool, str]:
    """Rank the formats of one recording; .set and .fif beat the recorder's own."""
    suffix = path.suffix.lower()
    is_converted = not in_bids and suffix in (".set", ".fif")
    return is_converted, suffix in _COMMON_SUFFIXES, suffix


def check_present(path: Path) -> None:
    """Raise if a file is missing, or is only a git-annex or Git LFS placeholder."""
    pointer = re.match(rb"/annex/objects/|version https://git-lfs", _first_bytes(path))
    if pointer or (path.is_symlink() and not path.exists()):
        raise FileNotFoundError(
            f"{path} is a link to content that is not here. Fetch it first, with "
            "'datalad get', 'git annex get' or 'git lfs pull'."
        )
    if not path.exists():
        raise FileNotFoundError(f"There is no file {path}.")


@contextmanager
def explaining_failure(message: str, remedy: str = "") -> Iterator[None]:
    """Give any error of a reader after a message. They fail in many ways."""
    try:
        yield
    except MemoryError:
        raise
    except Exception as error:
        reason = str(error).strip().rstrip(".") or type(error).__name__
        raise ValueError(f"{message}: {reason}. {remedy}".strip()) from error


def _first_part(path: Path) -> Path:
    """Give the FIF file that this one continues, or else itself."""
    if not (match := _LATER_PART.fullmatch(path.name)):
        return path
    if match[4]:
        first = path.with_name(match[4] + "1".zfill(len(match[5])) + match[6])
        return first if first.exists() else path
    first = path.with_name(match[1] + match[3])
    if not first.exists():
        return path
    try:  # "pilot-2.fif" may just as well be a recording of its own
        raw = mne.io.read_raw_fif(first, allow_maxshield="yes", verbose="error")
    except Exception:
        return first if re.search("[-_]epo$", match[1]) else path
    return first if path.resolve() in [f.resolve() for f in raw.filenames] else path


def files_named_in(header: Path) -> dict[str, Path]:
    """Find the files that a header points to, by the names that it gives them."""
    suffix, names = header.suffix.lower(), []
    if suffix in (".vhdr", ".ahdr", ".lay"):
        pattern = rb"(?im)^(?:Data|Marker)?File\s*=\s*(.+?)\s*$"
        for name in re.findall(pattern, header.read_bytes()):
            names += [os.fsdecode(name), name.decode("cp1252", "replace")]
    elif suffix == ".set" and any(header.parent.glob("*.[fF][dD][tT]")):
        with suppress(Exception):  # reading the recording will say what is wrong
            if isinstance(data := read_set(header, ["data"])["data"], str):
                names.append(data)
    files = {name: as_on_disk(header.parent / name, any_case=True) for name in names}
    return {name: file for name, file in files.items() if file.is_file()}


def main_file(path: Path) -> Path:
    """Give the file by which the recording that ``path`` is part of is opened."""
    if path.exists() and (suffixes := _HEADER_SUFFIXES.get(path.suffix.lower())):
        headers = [f for f in path.parent.iterdir() if f.suffix.lower() in suffixes]
        for header in sorted(headers, key=lambda file: file.stem != path.stem):
            if header.stem == path.stem or path in files_named_in(header).values():
                return header
    return _first_part(path)


def files_of(path: Path) -> list[Path]:
    """List a recording's files: the main one, data and marker files, and splits."""
    check_present(path)
    if path.is_dir() or path.suffix.lower() == ".hdr":
        folder = path if path.is_dir() else path.parent
        return sorted(file for file in folder.rglob("*") if file.is_file())
    stem = re.sub(r"(?i)(_split-\d+.*)?\.fif(\.gz)?$", "", path.name)
    others = set()
    for file in path.parent.iterdir():
        name, suffix = file.name, file.suffix.lower()
        is_companion = name.startswith(f"{path.stem}.") and suffix in _COMPANIONS
        if is_companion or (name.startswith(stem) and _first_part(file) == path):
            if suffix in _HEADER_SUFFIXES:
                check_present(file)
            if file.exists():
                others.add(file)
    return [path, *sorted((others | set(files_named_in(path).values())) - {path})]
