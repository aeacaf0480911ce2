"""Sliding windows, corrected over windows by the maximum unless said otherwise."""

from functools import partial

import mne_erpdecode as erp

from ._designs import simulate, splitter
from .rows import Outcome, Row


def run(layout, kind, options, rng, effect):
    epochs, y, groups = simulate(layout, rng, effect)
    defaults = {"estimator": "lda", "n_repeats": 1}
    if "regression" in layout or layout == "circular":
        defaults["estimator"] = "ridge"
        defaults |= {"period": 180} if layout == "circular" else {"scoring": "fisher_z"}
    if kind == "transfer":  # the training set always has an effect
        defaults |= {"test_epochs": epochs, "test_y": y, "test_groups": groups}
        epochs, y, groups = simulate(layout, rng, 1)
    else:
        defaults["cv"] = splitter(kind, y, groups)
    result = erp.decode_sliding(
        epochs, y, groups=groups, random_state=rng, **defaults | options
    )
    score = result.scores.mean()
    return Outcome(result.p_values.min(), score=score, chance=result.chance)


def row(layout, kind, level=0.05, **options):
    extra = "".join(f", {key}={value}" for key, value in options.items())
    options = {"n_permutations": round(1 / level) - 1} | options
    design = f"{layout}; {kind}{extra}"
    return Row("decode_sliding", design, partial(run, layout, kind, options), level)


_GROUPED = ("4 folds", "leave one out", "contiguous", "listed", "shuffle splits")
_AUC = {"scoring": "roc_auc"}
ROWS = [
    *(
        row("shuffled", kind)
        for kind in (*_GROUPED, "masks", "listed, overlapping", "time series")
    ),
    *(row("blocked", kind) for kind in (*_GROUPED, "masks")),
    *(
        row(layout, "4 folds")
        for layout in ("drifting", "unbalanced", "multiclass", "runs")
    ),
    row("drifting", "contiguous", **_AUC),
    row("unbalanced", "contiguous", balance=False),
    row("unbalanced", "4 folds", n_repeats=2),
    row("multiclass", "shuffle splits", **_AUC),
    row("runs", "leave one out", n_average="groups"),
    row("shuffled", "4 folds", 0.1, n_average=2),
    row("blocked 8:4", "leave one out", 0.1, n_average="groups"),
    row("blocked 8:4", "4 folds", 0.1, balance=False),
    row("blocked, 3 classes", "4 folds", 0.1),
    row("long and short blocks", "4 folds", 0.1),
    row("nearly blocked", "4 folds", 0.1),
    *(
        row("regression", kind)
        for kind in ("4 folds", "leave one out", "contiguous", "shuffle splits")
    ),
    *(
        row("blocked regression", kind)
        for kind in ("4 folds", "leave one out", "listed")
    ),
    row("circular", "4 folds", n_repeats=2),
    row("circular", "leave one out"),
    *(
        row(layout, "transfer")
        for layout in ("shuffled", "unbalanced", "blocked", "regression")
    ),
    row("shuffled", "transfer", generalize=True, correction="cluster", **_AUC),
    *(
        row(layout, "4 folds", stratify=False, n_repeats=3)
        for layout in ("shuffled", "unbalanced", "multiclass", "runs")
    ),
    row("shuffled", "4 folds", correction="cluster"),
    row("shuffled", "4 folds", correction="tfce"),
    row("shuffled", "4 folds", generalize=True),
    row("shuffled", "4 folds", mode="searchlight", neighbours=2),
    row("shuffled", "4 folds", mode="searchlight", neighbours=2, correction="cluster"),
    row("blocked", "listed", 0.1, mode="searchlight", neighbours=2, correction="tfce"),
    row("shuffled", "masks", 0.1, estimator="svm"),
]
