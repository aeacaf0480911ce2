"""What each measure of dissimilarity is called, and what its values mean."""

from collections.abc import Mapping
from typing import Any, Literal, NamedTuple, TypeAlias

from ..resampling.records import FoldsRecord
from ..results.design_text import folds_text

MetricName: TypeAlias = Literal["crossnobis", "accuracy", "correlation"]


class Metric(NamedTuple):
    """A measure of dissimilarity."""

    label: str
    chance: float | None  #: its mean for classes that do not differ, if it has one
    text: str


METRICS = {
    "crossnobis": Metric(
        "Crossnobis distance",
        0.0,
        "the cross-validated squared Mahalanobis distance per channel (Walther et al., "
        "2016, NeuroImage 137:188)",
    ),
    "accuracy": Metric(
        "Pairwise accuracy",
        0.5,
        "the balanced accuracy of linear discriminant analysis for each pair",
    ),
    "correlation": Metric(
        "Correlation distance",
        None,
        "one minus the Pearson correlation between their mean patterns",
    ),
}
_NOISE = {
    "given": "The noise covariance was fixed beforehand.",
    "estimated": "The noise covariance was estimated within the classes of each "
    "training set, pooled over windows and shrunk.",
    "variance": "With one training trial per class, the noise was taken to be "
    "uncorrelated, with the within-class variance of each channel type.",
}


def rdm_text(settings: Mapping[str, Any], n_classes: int) -> str:
    """Describe the settings of an RDM, for a methods section."""
    text = (
        f"Dissimilarities between {n_classes} classes were computed from the channels' "
        f"means in windows of {1000 * settings['window']:.4g} ms, moved in steps of "
        f"{1000 * settings['step']:.4g} ms, as {METRICS[settings['metric']].text}."
    )
    if settings.get("labels"):
        text += (
            f" That was done in each of {settings['labels']} regions, on the "
            f"{settings['n_components']} leading components of its minimum-norm kernel "
            f"(lambda2 = {settings['lambda2']:.3g})."
        )
    elif settings.get("neighbours"):
        text += f" That was done for each sensor's {settings['neighbours']} neighbours."
    if settings.get("removed"):
        text += f" {settings['removed']}."
    if not settings["n_folds"]:
        return text
    if "design_record" in settings:
        folds = estimation_text(settings["design_record"])
    else:  # an earlier release saved the sentence alone
        folds = settings["design"]
    return f"{text} {folds} {_NOISE[settings['noise']]}"


def estimation_text(folds: FoldsRecord) -> str:
    """Say how the dissimilarities were cross-validated."""
    return f"They were estimated {folds_text(folds)}."
