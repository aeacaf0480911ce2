"""Names in any script, drawn with a font that has it."""

from functools import cache

from matplotlib import font_manager, get_cachedir
from matplotlib.figure import Figure
from matplotlib.text import Text

from ..core.checks import warn

_ESCAPE = "<U+"


@cache
def _font_with(character: str) -> str | None:
    """Name an installed font that has a character, preferring plain sans-serif ones."""
    fonts = sorted(
        font_manager.fontManager.ttflist,
        key=lambda f: (f.style != "normal", "Sans" not in f.name, "Mono" in f.name),
    )
    for font in fonts:
        is_placeholder = "lastresort" in font.name.lower().replace(" ", "")
        if not is_placeholder and _has_character(font.name, character):
            return font.name
    return None


@cache
def _has_character(family: str, character: str) -> bool:
    try:
        path = font_manager.findfont(font_manager.FontProperties(family=[family]))
        return bool(font_manager.get_font(path).get_char_index(ord(character)))
    except (OSError, RuntimeError):  # a font that is gone, or that cannot be scaled
        return False


def escape_label(text: object) -> str:
    """Keep a user's name from being parsed as maths, hidden in a legend, or lost."""
    text = "".join(
        c if c.isascii() or _font_with(c) else f"{_ESCAPE}{ord(c):04X}>"
        for c in str(text).replace("$", r"\$")
    )
    return f" {text}" if text.startswith("_") else text


def fit_fonts(figure: Figure) -> None:
    """Let each text fall back on fonts that have the characters which its own lacks."""
    has_escapes = False
    for text in figure.findobj(Text):
        words, families = text.get_text(), list(text.get_fontfamily())
        has_escapes |= _ESCAPE in words
        for character in dict.fromkeys(c for c in words if not c.isascii()):
            if not any(_has_character(name, character) for name in families):
                families += filter(None, [_font_with(character)])
                text.set_fontfamily(families)
    if has_escapes:
        warn(
            "No installed font has the characters of some names, so they are drawn as "
            "their codes. Install one, such as Noto Sans CJK, delete the fontlist "
            f"files in {get_cachedir()}, and restart Python."
        )
