"""The methods texts of ERSPs and of phase consistency."""

from collections.abc import Mapping, Sequence
from typing import Any, TypeAlias

import mne
import numpy as np

from ..core.checks import Array
from ..core.types import Label
from ..results.text import significance_text
from ..stats.corrections import PERMUTING
from .measure import Measure
from .ranks import ALWAYS_RANKED
from .resolution import span_in_hz

Settings: TypeAlias = Mapping[str, Any]

_SURROGATES = {
    "baseline": "permutations of the baseline values over times and trials",
    "polarity": "random polarity inversions of the trials",
    "shift": "circular time shifts of each trial",
}
_TRANSFORMS = {
    "stft": "a sliding Hann window",
    "morlet": "Morlet wavelets",
    "multitaper": "multitapers",
}
_EXPRESSED = {
    "zscore": "as a z-score relative to",
    "ratio": "as a ratio to",
    "db": "in decibels relative to",
}


def _is_power_given(settings: Settings) -> bool:
    return not settings["window"] and not np.ndim(settings["n_cycles"])


def _transform_text(settings: Settings, has_values: Array) -> str:
    if _is_power_given(settings):
        return "taken from a time-frequency decomposition that was computed beforehand"
    text = f"estimated with {_TRANSFORMS[settings['method']]} of "
    if settings["window"]:
        return f"{text}{1000 * settings['window']:.0f} ms"
    used = (
        settings["n_cycles"][has_values] if has_values.any() else settings["n_cycles"]
    )
    cycles = " to ".join(dict.fromkeys(f"{n:.3g}" for n in (used.min(), used.max())))
    text += "1 cycle" if cycles == "1" else f"{cycles} cycles"
    if settings["method"] == "multitaper":
        text += f" and a time-bandwidth product of {settings['time_bandwidth']:g}"
    return text


def _spectrum_text(settings: Settings, tfr: mne.time_frequency.AverageTFR) -> str:
    """Say how and where a map was estimated, to follow "Power was"."""
    has_values = ~np.isnan(tfr.data).all(axis=(0, 2))
    freqs, times, n_channels = tfr.freqs[has_values], tfr.times, tfr.info["nchan"]
    channels = (
        f"{n_channels} channels"
        if len(tfr.ch_names) > 1
        else f"channel {tfr.ch_names[0]}"
    )
    at_freqs = span_in_hz(freqs) if len(freqs) else "no frequency"
    if len(freqs) > 1:
        at_freqs = f"{len(freqs)} frequencies from {at_freqs}"
    at_times = f"{times[0]:.3f} s"
    if len(times) > 1:
        at_times = f"{len(times)} times from {times[0]:.3f} to {times[-1]:.3f} s"
    text = (
        f"{_transform_text(settings, has_values)}, in {channels}, at {at_freqs} and at "
        f"{at_times}."
    )
    if not has_values.all():
        left_out = span_in_hz(tfr.freqs[~has_values])
        text += f" No values are given at {left_out}, where the window held "
        text += "less than one cycle."
    return text


def _correction_text(settings: Settings, tested: Array, n_channels: int) -> str:
    """End the sentence on a test, and say which points it left out."""
    text = significance_text(settings)
    if settings["per_channel"] and settings["correction"] and n_channels > 1:
        text += " within each channel"
    if settings["edges"] == "keep" and not _is_power_given(settings):
        return f"{text}. Windows that reached past the epoch's edges were included."
    if not tested[tested.any(axis=1)].all():
        return f"{text}. Points near the epoch's edges were not tested."
    return f"{text}."


def _baseline_text(settings: Settings) -> str:
    # An earlier release recorded only the baseline that was asked for.
    start, stop = settings.get("baseline_times", settings["baseline"])
    first = "the epoch's start" if start is None else f"{start:.3g} s"
    last = "the epoch's end" if stop is None else f"{stop:.3g} s"
    text = f"a baseline from {first} to {last}"
    if settings["baseline_epochs"]:
        text += " in other epochs of the same trials"
    return text


def _measure_text(settings: Settings, is_comparison: bool) -> str:
    expressed = f"expressed {_EXPRESSED[settings['mode']]} {_baseline_text(settings)}"
    average = f"{settings['average']} over trials"
    if is_comparison:
        average = f"{settings['average']} over each condition's trials"
    text = {
        None: f"The {average} was {expressed}",
        "full": "Each trial was normalised over the whole epoch, and the "
        f"{average} was then {expressed}",
        "baseline": f"Each trial was {expressed}, and the {average} was then taken",
    }[settings["single_trial"]]
    if settings["single_trial"] == "baseline" and settings["mode"] == "db":
        text = (
            f"Each trial was divided by its mean in {_baseline_text(settings)}, and "
            f"the {average} was then expressed in decibels"
        )
    text += " (Grandchamp and Delorme, 2011, Front Psychol 2:236)."
    if settings.get("common_baseline"):
        text += " Both conditions had one baseline, taken from all their trials."
    elif is_comparison and settings["single_trial"] != "baseline":
        text += " Each condition had its own baseline."
    if settings["mode"] == "zscore" and settings["single_trial"] != "baseline":
        source = "pooled over trials and baseline times"
        if settings["baseline_sd"] == "average":
            source = f"that of the {settings['average']} over the baseline's times"
        text += f" The standard deviation was {source}."
    return text


def _baseline_test_text(settings: Settings) -> str:
    n = settings["n_permutations"]
    text = "The change from the baseline was tested two-sided with "
    if settings["test"] != "paired":
        text += f"{n} {_SURROGATES[settings['test']]}"
        if not settings.get("uses_ranks"):
            return text
        text += " (on the ranks of each trial's z-scored power"
        mode, single_trial = settings["mode"], settings["single_trial"]
        if Measure(mode, single_trial, "pooled", settings["average"]) == ALWAYS_RANKED:
            return f"{text})"
        return f"{text} at any frequency with a very strong response)"
    power = "epoch-normalised power" if settings["single_trial"] else "power"
    text += (
        f"a paired t-test over trials (the cube root of {power} against its mean over "
        "the same trial's baseline)"
    )
    if settings["correction"] in PERMUTING:
        text += f" and {n} sign flips of whole trials"
    return text


def _cube_root_text(settings: Settings) -> str:
    """Say where a comparison takes another statistic than the map's difference."""
    if settings["average"] == "median":
        text = (
            "on the median cube root of the power, relative to the baseline and "
            "divided by the trials' spread about the medians"
        )
        if not settings.get("common_baseline"):
            text += (
                ", and z-scored within each condition at any frequency where they "
                "differed in normalised baseline or spread, with p < 0.001"
            )
        return f" ({text})"
    if settings["single_trial"] == "full":
        return (
            " (at any frequency where their normalised baselines differed by over 1.2 "
            "SDs, with p < 0.001, on the cube root of the power, z-scored within each "
            "condition)"
        )
    return ""


def _comparison_text(settings: Settings, classes: Sequence[Label]) -> str:
    where = settings.get("exchanged", "")  # a file of format 1 does not say
    kind = "circular shifts" if settings.get("exchange") == "shift" else "permutations"
    text = (
        f"The difference, {classes[1]} minus {classes[0]}, was tested two-sided with "
        f"{settings['n_permutations']} {kind} of the two conditions {where}"
    ).rstrip()
    is_of_roots = settings.get("uses_cube_roots") and settings["average"] == "median"
    has_own_baselines = not settings.get("common_baseline")
    if settings["single_trial"] is None and has_own_baselines and not is_of_roots:
        text += ", after scaling both to the same baseline power"
    if settings.get("uses_cube_roots"):
        text += _cube_root_text(settings)
    return text


def ersp_text(
    settings: Settings,
    ersp: mne.time_frequency.AverageTFR,
    tested: Array,
    classes: Sequence[Label],
) -> str:
    """Describe an ERSP and its test, or the comparison of two ``classes``."""
    trials = f"{ersp.nave} trials"
    if classes:  # the earliest release recorded no count
        trials = f"{settings.get('n_trials', 'the')} trials"
    test = (
        _comparison_text(settings, classes)
        if classes
        else _baseline_test_text(settings)
    )
    return (
        f"The power of {trials} was {_spectrum_text(settings, ersp)} "
        f"{_measure_text(settings, bool(classes))} {test}, "
        f"{_correction_text(settings, tested, len(ersp.ch_names))}"
    )


def itc_text(
    settings: Settings, itc: mne.time_frequency.AverageTFR, tested: Array
) -> str:
    """Describe the phase consistency and its test."""
    test = "Rayleigh's test"
    if settings.get("sums_tapers"):  # files of earlier releases had another test
        test += " (summed over the tapers, allowing for their correlation)"
    if settings["correction"] in PERMUTING:
        test += f" and {settings['n_permutations']} random inversions of whole trials"
    return (
        f"The phase of {itc.nave} trials was {_spectrum_text(settings, itc)} Its "
        "consistency was expressed as inter-trial coherence and as pairwise phase "
        f"consistency (Vinck et al., 2010, NeuroImage 51:112), and tested by {test}, "
        f"{_correction_text(settings, tested, len(itc.ch_names))}"
    )
