"""Which frequencies a window resolves, and what the others would need."""

import numpy as np

from ..core.checks import Array, warn
from ..core.wording import in_words
from ..exceptions import ValidityWarning
from .settings import Spectrum

#: The default frequencies start where the window holds this many cycles. If the number
#: of cycles is fixed, they start where the baseline holds this many windows.
DEFAULT_MARGIN = 1.5
#: The longest window that is chosen automatically, in seconds.
LONGEST_WINDOW = 0.5
#: One cycle, less what rounding the epochs to whole samples can take from a window.
_FEWEST_CYCLES = 0.95
#: A shorter window than this, in seconds, spreads a rhythm further than alpha is wide.
#: That matters less at frequencies of which it holds this many cycles.
_SHORTEST_SHARP_WINDOW, _SHARP_CYCLES = 0.15, 4
_THETA_START, _THETA_END = 4.0, 8.0
_BAND_STARTS = {"delta": 0, "theta": _THETA_START, "alpha": _THETA_END, "beta": 13}


def is_resolved(cycles: Array) -> Array:
    """Tell at which frequencies the window holds a whole cycle.

    A shorter window responds more to faster rhythms than to its own frequency.
    """
    return cycles >= _FEWEST_CYCLES


def span_in_hz(freqs: Array) -> str:
    """Name one frequency, or the range of several."""
    low, high = f"{freqs.min():.3g}", f"{freqs.max():.3g}"
    return f"{low} Hz" if low == high else f"{low} to {high} Hz"


def _seconds(duration: float) -> str:
    """Round a duration up, so that it is enough at any sampling rate."""
    return f"{np.ceil(10 * duration + 0.2) / 10:g} s"


def _epochs_advice(epoch: float, baseline: float | None) -> str:
    text = f"use epochs of at least {_seconds(epoch)}"
    return (
        f"{text}, with a baseline of at least {_seconds(baseline)}"
        if baseline
        else text
    )


def _window_advice(needed: float, spectrum: Spectrum, has_baseline: bool) -> str:
    """Say how to get a window of ``needed`` seconds."""
    option = ""
    if spectrum.window is not None or needed > LONGEST_WINDOW:
        needed = np.ceil(100 * needed) / 100
        option = f"pass window={needed:g} and "
    else:  # a shorter one would get the warning that it mixes up bands
        needed = max(needed, _SHORTEST_SHARP_WINDOW)
    return option + _epochs_advice(3 * needed, 2 * needed if has_baseline else None)


def check_default_freqs(
    lowest: float,
    highest: float,
    window: float | None,
    spectrum: Spectrum,
    has_baseline: bool,
) -> None:
    """Raise if there are no default frequencies, and warn if they lack all of theta."""
    if highest < min(lowest, _THETA_START):
        raise ValueError(
            f"These data end at {highest:g} Hz, below the default frequencies. Name "
            "lower ones with freqs."
        )
    if lowest <= min(highest, _THETA_END):
        return
    bands = [name for name, start in _BAND_STARTS.items() if start < lowest]
    if lowest not in _BAND_STARTS.values() and lowest < 30:
        bands[-1] = f"part of {bands[-1]}"
    if window:
        cause = f"a window of {window:.2g} s is too short for them"
        advice = _window_advice(DEFAULT_MARGIN / _THETA_START, spectrum, has_baseline)
    else:
        cycles = float(np.asarray(spectrum.cycles))
        part = "baseline" if has_baseline else "epochs"
        cause = f"{cycles:g} cycles of them last too long for the {part}"
        needed = DEFAULT_MARGIN * cycles / _THETA_START
        advice = _epochs_advice(needed, None)
        if has_baseline:
            advice = _epochs_advice(2 * needed, needed)
        advice += "; a lower n_cycles needs less"
    text = (
        f"Frequencies below {lowest:g} Hz ({in_words(bands)}) "
        f"are left out, as {cause}. To start at {_THETA_START:g} Hz, {advice}."
    )
    if highest < lowest:
        raise ValueError(f"No frequency up to {highest:g} Hz can be analysed. {text}")
    warn(f"{text} If you need only the higher frequencies, name them with freqs.")


def warn_of_blur(freqs: Array, window: float, has_baseline: bool) -> None:
    """Warn if a window that was chosen automatically mixes up neighbouring bands."""
    if window < _SHORTEST_SHARP_WINDOW and (freqs * window < _SHARP_CYCLES).any():
        advice = _epochs_advice(0.75, 0.5 if has_baseline else None)
        warn(
            f"These epochs leave room for a window of only {window:.2g} s, which "
            f"spreads each rhythm over about ±{1 / window:.0f} Hz. A change can then "
            "show, and even peak, in a higher band than its own. To tell bands apart, "
            f"{advice}. To accept this, set window={window:.2g}.",
            ValidityWarning,
        )


def warn_of_unresolved(
    freqs: Array, window: float | None, spectrum: Spectrum, has_baseline: bool
) -> None:
    """Warn that these frequencies, which the user asked for, get no values."""
    if not len(freqs):
        return
    if window:
        advice = _window_advice(1 / freqs[0], spectrum, has_baseline)
    else:
        baseline = 2 / freqs[0] if has_baseline else None
        advice = f"raise n_cycles to 1 and {_epochs_advice(3 / freqs[0], baseline)}"
    which = f"The window of {window:.2g} s" if window else "The window"
    warn(
        f"{which} holds less than one cycle at {span_in_hz(freqs)}, where it would "
        "measure faster rhythms instead. The result has no values there. To start at "
        f"{freqs[0]:.3g} Hz, {advice}.",
        ValidityWarning,
    )
