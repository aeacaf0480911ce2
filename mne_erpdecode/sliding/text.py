"""The methods text of a sliding-window analysis."""

from collections.abc import Mapping

from ..core.checks import Array
from ..core.neighbourhoods import MEAN_MODES, SAMPLED, SEARCHLIGHTS
from ..core.wording import counted
from ..decoding.window_model import MODEL_NAMES
from ..results.text import span_text

_SCALINGS: dict[object, str] = {
    "standard": "Features were standardised in each training set.",
    "minmax": "Features were scaled from 0 to 1 in each training set.",
    "type": "Each channel type was divided by its SD in the training set.",
    None: "Features were not scaled one by one.",
}


def model_text(
    settings: Mapping[str, str | float | None],
    n_channels: int,
    freqs: Array | None,
    has_classes: bool,
) -> str:
    """Say, from a result's settings, what was decoded and with what."""
    mode, neighbours = str(settings["mode"]), settings.get("neighbours")
    channels = counted(n_channels, "channel")
    if is_instant := settings.get("window_samples") == 1:
        mode = MEAN_MODES.get(mode, mode)
    features = f"{mode.capitalize()} patterns of {channels}"
    if mode == "temporal":
        features = "The values" if is_instant else "The time courses"
        features += f" of {channels}" if n_channels == 1 else f" of each of {channels}"
    if mode in SEARCHLIGHTS:
        features = f"The patterns of each sensor's {neighbours} nearest sensors"
        if neighbours == "adjacency":
            features = "The patterns of each sensor and its given neighbours"
        features += f", among {n_channels},"
        if mode in SAMPLED:
            features += " at every sample"
    if settings.get("labels"):
        features = (
            f"{mode.capitalize()} patterns of the {settings['n_components']} leading "
            "components of the minimum-norm kernel (lambda2 = "
            f"{settings['lambda2']:.3g}, {channels}) in "
            f"{'each of ' if settings['labels'] != 1 else ''}"
            f"{counted(settings['labels'], 'region')},"
        )
    length, step = (1000 * float(settings[key] or 0) for key in ("window", "step"))
    model = MODEL_NAMES.get(str(settings["estimator"]), settings["estimator"])
    strength = "" if settings["C"] is None else f" with C = {settings['C']:g}"
    where = f"in windows of {length:.4g} ms, moved in steps of {step:.4g} ms"
    if is_instant:
        where = f"at single samples, {step:.4g} ms apart"
    where += f", {span_text(settings)}"
    if settings.get("spectrum"):
        where = "in the power spectrum"
    if freqs is not None and len(freqs) > 1:
        where += f", at each of {len(freqs)} frequencies"
        where += f" from {freqs.min():.3g} to {freqs.max():.3g} Hz"
    elif freqs is not None:
        where += f", at {freqs[0]:.3g} Hz"
    sentences = [
        f"{features} were decoded with {model}{strength} {where} (after Bode et al., "
        "2019, Neuroinformatics 17:27).",
        _SCALINGS[settings.get("scaled", settings["scaling"])],
    ]
    if settings["generalize"]:
        sentences.append(
            "Each window's model was tested on every window (temporal generalisation)."
        )
    if settings.get("period"):
        sentences.append(f"The target was an angle of period {settings['period']:g}.")
    is_format_1 = "design" not in settings
    if settings["balance"] and has_classes and is_format_1:
        sentences.append("Classes were equalised by dropping random trials.")
    return " ".join(sentences)
