"""The sentences of a methods section on folds and permutations, from their records."""

from typing import Any

from ..core.wording import counted
from ..resampling.permutations import Permutations
from ..resampling.records import DesignRecord, ExchangeRecord, FoldsRecord

_SCORES = {
    "balanced_accuracy": "balanced accuracy",
    "roc_auc": "the area under the ROC curve (AUC)",
    "peirce": "Peirce's skill score",
    "fisher_z": "Fisher's z of the correlation with the true values",
    "circular": "the mean cosine of the angular error, corrected for chance",
}
_BALANCING = {
    "dropping": "Classes were equalised by dropping random trials.",
    "equal weights": "Each class had the same total weight in every training set.",
    "fixed weights": "Each class had a fixed total weight in every training set.",
}


def folds_text(folds: FoldsRecord) -> str:
    """Name the way in which trials were split, to follow a verb."""
    scheme, unit, n = folds["scheme"], folds["unit"], folds["n_folds"]
    if scheme == "test set":
        return "on a separate set of trials"
    if scheme == "leave one out":
        return f"by leaving one {unit} out ({n} folds)"
    if scheme in ("splitter", "given folds"):
        splitter = folds["splitter"] or scheme
        return f"by cross-validation with {splitter} ({counted(n, 'fold')})"
    stratified = "stratified " if scheme == "stratified k-fold" else ""
    whole = "" if unit == "trial" else f" of whole {unit}s"
    return f"by {stratified}{n}-fold cross-validation{whole}"


def confounds_text(names: list[str]) -> str:
    """Say how confounds were removed, without a full stop."""
    return (
        f"The effects of {', '.join(names)}, coded as categories or natural splines, "
        "were estimated on each training set and regressed out of the data"
    )


def average_size(size: int, design: DesignRecord | None) -> str:
    """Say how many trials an average had. Matching for confounds can leave fewer."""
    return f"up to {size}" if design and design.get("n_matched") else str(size)


def design_text(design: DesignRecord) -> str:
    """Say how models were trained, tested and scored."""
    tested = f"Models were tested {folds_text(design)}"
    if n_repeats := design["n_repeats"]:
        tested += f", repeated {n_repeats} times"
    if design["pooled"]:
        tested += ", and their predictions pooled"
    if design["relative"]:
        tested += " after standardising them by each model's training predictions"
    score = _SCORES.get(design["scoring"], design["scoring"])
    sentences = [f"{tested}.", f"Performance was measured as {score}."]
    if design["confounds"]:
        sentences.append(f"{confounds_text(design['confounds'])}.")
    if design.get("has_test_slopes"):
        sentences.append("In the test set they were estimated anew, without labels.")
    if n := design.get("n_matched"):
        when = " in the first repeat (and others in the next)" if n_repeats else ""
        sentences.append(
            f"Only {n} test trials were scored{when}, drawn so that the classes had "
            "the same distribution of the confounds."
        )
    elif "n_matched" in design:
        sentences.append("They were also regressed out of the test trials' targets.")
    if n := design["n_incomplete"]:
        sentences.append(
            f"The analysis left out {counted(n, 'trial')} with a missing confound."
        )
    if design["balancing"]:
        sentences.append(_BALANCING[design["balancing"]])
    if design["n_trimmed"]:
        sentences.append(
            "Training sets were trimmed to the same class ratio, and had "
            f"{design['n_trimmed']} trials on average."
        )
    if size := design["n_average"]:
        averaged = "each group's" if size == "groups" else average_size(size, design)
        sentences.append(f"Averages of {averaged} trials were classified.")
    used = _used_text(design["n_used"], design["n_trials"])
    if design["n_test_trials"]:
        n_test = _used_text(design["n_test_used"], design["n_test_trials"])
        used += f" training trials and {n_test} test"
    subject = "Each repeat" if n_repeats else "The analysis"
    return " ".join([*sentences, f"{subject} used {used} trials."])


def _used_text(n_used: int | None, n_trials: int) -> str:
    return f"all {n_trials}" if n_used is None else f"{n_used} of the {n_trials}"


def exchange_text(exchange: ExchangeRecord) -> str:
    """Say where labels were moved, to follow a word such as "permuted"."""
    unit, shifted = exchange["unit"], exchange["shifted"]
    within = " and ".join(f"{name}s" for name in exchange["within"])
    phrases = [f"within {within}"] if within else []
    if unit != "trial":
        where = "along the sequence of" if shifted else "between"
        phrases.insert(0, f"{where} whole {unit}s")
    elif not within:
        phrases = ["along the trials" if shifted else "between trials"]
    if exchange["matched"]:
        phrases.append("keeping their relation to the confounds")
    if exchange["inside_folds"]:
        phrases.append("inside each fold")
    return ", ".join(phrases)


def resampling_text(design: DesignRecord, exchange: ExchangeRecord | None) -> str:
    """Say how a decoder was cross-validated, and how any labels were moved."""
    if exchange is None:
        return design_text(design)
    whose = "Test labels" if design["scheme"] == "test set" else "Labels"
    verb = "circularly shifted" if exchange["shifted"] else "permuted"
    return f"{design_text(design)} {whose} were {verb} {exchange_text(exchange)}."


def design_settings(permutations: Permutations) -> dict[str, Any]:
    """Give a decoder's settings of what ran.

    Released programs can read the text as ``settings["design"]``.
    """
    settings: dict[str, Any] = permutations.settings()
    text = resampling_text(settings["design_record"], settings.get("test_record"))
    return settings | {
        "design": text,
        "class_counts": permutations.design.labels.counts(),
    }
