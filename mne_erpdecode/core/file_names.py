"""Names of files that are legal, and distinct, on Linux, macOS and Windows."""

import re
import unicodedata
import zlib
from collections.abc import Iterable

#: Windows keeps these names for devices, whatever extension follows.
_DEVICE = re.compile(r"(?i)con|prn|aux|nul|(com|lpt)[0-9¹²³]")
#: What a system or a file server keeps among a user's files, such as deleted ones.
_SYSTEM_FILE = re.compile(
    r"(?i)\..*|~\$.*|thumbs\.db|desktop\.ini|__macosx|\$recycle\.bin|recycler|"
    r"[#@](recycle|snapshots?|recently-snapshot|eadir)|system volume information|"
    r"lost\+found|network trash folder"
)
#: So many characters take at most 240 bytes. A file's name may have 255.
_MAX_LENGTH = 60


def is_system_file(name: str) -> bool:
    """Tell whether a file or folder is hidden, or the system's rather than a user's."""
    return bool(_SYSTEM_FILE.fullmatch(name))


def composed(text: str) -> str:
    """Spell ü as one character, where macOS stores a u and an accent."""
    return unicodedata.normalize("NFC", text)


def printable(text: str) -> str:
    """Compose a name's accents, and replace what no terminal or UTF-8 file can hold."""
    return "".join(c if c.isprintable() else "?" for c in composed(text))


def slug(text: str) -> str:
    """Make text safe as a part of a file's name. A checksum replaces lost signs."""
    text = composed(text)
    safe = re.sub(r"[^\w-]+", "_", text.replace(":", "_by_")).strip("_")
    if re.fullmatch(r"[\w:-]+", text):
        return safe
    return f"{safe[:40]}_{zlib.crc32(ascii(text).encode()):08x}"


def folder_name(text: str) -> str:
    """Make a folder's name from the end of any text; empty if nothing of it is safe."""
    name = re.sub(r"[^\w-]+", "_", composed(text)).strip("_-")[-_MAX_LENGTH:]
    return f"{name}_" if _DEVICE.fullmatch(name) else name


def distinct(names: Iterable[str]) -> list[str]:
    """Add a number to each name that Windows or macOS would take for an earlier one."""
    taken: set[str] = set()
    numbered = []
    for name in names:
        candidate, n = name, 1
        while (key := composed(candidate.upper().casefold())) in taken:
            n += 1
            candidate = f"{name}.{n}"
        taken.add(key)
        numbered.append(candidate)
    return numbered
