"""The methods text of a sliding-window analysis."""

from collections.abc import Mapping

from ..core.neighbourhoods import SAMPLED, SEARCHLIGHTS
from ..results.text import span_text

_MODELS = {
    "svm": "a linear support vector machine",
    "svr": "linear support vector regression",
    "lda": "shrinkage LDA",
    "ridge": "a ridge model",
}
_SCALINGS: dict[object, str] = {
    "standard": "Features were standardised in each training set.",
    "minmax": "Features were scaled from 0 to 1 in each training set.",
    "type": "Each channel type was divided by its SD in the training set.",
    None: "Features were not scaled one by one.",
}


def model_text(
    s: Mapping[str, str | float | None], n_channels: int, classified: bool
) -> str:
    """Say, from a result's settings, what was decoded and with what."""
    what = f"{str(s['mode']).capitalize()} patterns of {n_channels} channels"
    if s["mode"] in SEARCHLIGHTS:
        what = f"The patterns of each sensor's {s['neighbours']} nearest sensors"
        if s["neighbours"] == "adjacency":
            what = "The patterns of each sensor and its given neighbours"
        what += f", among {n_channels},"
        if s["mode"] in SAMPLED:
            what += " at every sample"
    if s.get("labels"):
        what = (
            f"{str(s['mode']).capitalize()} patterns of the {s['n_components']} "
            "leading components of the minimum-norm kernel (lambda2 = "
            f"{s['lambda2']:.3g}, {n_channels} channels) in each of {s['labels']} "
            "regions,"
        )
    length, step = (f"{1000 * float(s[k] or 0):.4g} ms" for k in ("window", "step"))
    model = _MODELS.get(str(s["estimator"]), s["estimator"])
    strength = "" if s["C"] is None else f" with C = {s['C']:g}"
    sentences = [
        f"{what} in windows of {length}, moved in steps of {step} "
        f"{span_text(s)}, were decoded with {model}{strength} (after Bode et al., "
        "2019, Neuroinformatics 17:27).",
        _SCALINGS[s.get("scaled", s["scaling"])],
    ]
    if s["generalize"]:
        sentences.append(
            "Each window's model was tested on every window (temporal generalisation)."
        )
    if s.get("period"):
        sentences.append(f"The target was an angle of period {s['period']:g}.")
    if s["balance"] and classified and "design" not in s:  # a file of format 1
        sentences.append("Classes were equalised by dropping random trials.")
    return " ".join(sentences)
