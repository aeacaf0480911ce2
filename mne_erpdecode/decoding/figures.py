"""Panels on how well a model decodes."""

import numpy as np
from matplotlib.axes import Axes
from sklearn.metrics import roc_curve

from ..core.checks import Array
from ..core.types import Label
from ..viz.canvas import Canvas, Panels
from ..viz.style import colours, escape_label, ink, reference_line


def draw_confusion(axes: Axes, counts: Array, classes: list[Label]) -> None:
    """Draw trial counts, coloured by their share of each true class."""
    share = counts / np.maximum(counts.sum(axis=1, keepdims=True), 1)
    axes.imshow(share, cmap="Blues", vmin=0, vmax=1)
    if len(classes) <= 12:
        for (row, column), count in np.ndenumerate(counts):
            colour = "w" if share[row, column] > 0.6 else "k"
            axes.text(column, row, str(count), ha="center", va="center", color=colour)
    ticks = range(0, len(classes), -(-len(classes) // 24))
    names = [escape_label(classes[i]) for i in ticks]
    size = "small" if len(ticks) > 12 else None
    axes.set_xticks(ticks, names, fontsize=size)
    axes.set_yticks(ticks, names, fontsize=size)
    if sum(map(len, names)) > 24:
        rotation, alignment = (90, "center") if len(ticks) > 6 else (30, "right")
        for text in axes.get_xticklabels():
            text.set(rotation=rotation, ha=alignment)
    axes.grid(False)
    axes.set(xlabel="Predicted class", ylabel="True class", title="Confusion (trials)")


def draw_roc(axes: Axes, positive: Array, decision: Array, fold: Array) -> None:
    """Draw the mean ROC curve, with its range over folds that hold both classes."""
    in_fold = [fold == i for i in np.unique(fold)]
    if not all(0 < positive[rows].mean() < 1 for rows in in_fold):
        in_fold = [np.ones(len(fold), dtype=bool)]
    grid = np.linspace(0, 1, 201)
    curves = np.array(
        [np.interp(grid, *roc_curve(positive[p], decision[p])[:2]) for p in in_fold]
    )
    axes.plot([0, 1], [0, 1], color=ink(0.5), lw=0.8, ls="--")
    axes.plot(np.r_[0, grid], np.r_[0, curves.mean(axis=0)], color="C0")
    if len(in_fold) > 1:
        low, high = curves.min(axis=0), curves.max(axis=0)
        axes.fill_between(grid, low, high, alpha=0.25, lw=0, label="range over folds")
        axes.legend(loc="lower right")
    axes.set(xlabel="False-alarm rate", ylabel="Hit rate", title="ROC", aspect="equal")


def draw_null(axes: Axes, score: float, null: Array, p: float, label: str) -> None:
    """Draw the observed score against those of permuted labels."""
    axes.hist(null, bins=int(np.sqrt(len(null))) + 1, color="0.7", label="permuted")
    axes.axvline(score, color="C1", lw=2, label="observed")
    axes.update_datalim([(score, 0)])
    axes.margins(x=0.08, y=0.35)
    axes.yaxis.get_major_locator().set_params(integer=True)  # type: ignore[call-arg]
    axes.legend(loc="upper left")
    axes.set(xlabel=label, ylabel="Permutations", title=f"p = {p:.3g}")


def draw_regression(axes: Axes, y_true: Array, y_pred: Array) -> None:
    """Draw predicted against true values."""
    axes.plot(y_true, y_pred, ".", alpha=0.6)
    axes.set(xlabel="True value", ylabel="Predicted value")


def plot_learning_curve(
    sizes: Array, names: list[str], panels: dict[str, Array], axes: Panels
) -> Canvas:
    """Draw the paper's Fig. 8 from labelled (sizes, classifiers, draws) values."""
    canvas = Canvas(axes, (3.3 * len(panels) + 2.5, 3.6), (1, len(panels)))
    for panel, (label, values) in zip(canvas.panels, panels.items()):
        for i, (name, colour) in enumerate(zip(names, colours(len(names)))):
            x = np.arange(len(sizes)) + 0.4 * (i - (len(names) - 1) / 2) / len(names)
            mean, spread = values[:, i].mean(axis=1), values[:, i].std(axis=1)
            panel.errorbar(
                x, mean, spread, fmt="o-", ms=4, c=colour, label=escape_label(name)
            )
        _size_axis(panel, sizes, escape_label(label))
    canvas.legend(title="mean, SD over draws")
    return canvas


def plot_variances(sizes: Array, variances: Array, axes: Panels) -> Canvas:
    """Draw the paper's Fig. 7 from (sizes, draws, 2) estimates."""
    canvas = Canvas(axes, (9, 3.6), (1, 2))
    labels = "Variance of the amplitude, τ²", "Residual variance, σ²"
    for panel, label, values in zip(canvas.panels, labels, variances.T):
        panel.boxplot(values, positions=range(len(sizes)))
        _size_axis(panel, sizes, label)
    reference_line(canvas.axes, 0)
    return canvas


def _size_axis(axes: Axes, sizes: Array, label: str) -> None:
    ticks = [f"{rare}/{common}" for rare, common in sizes]
    axes.set_xticks(range(len(sizes)), ticks, rotation=45 if len(sizes) > 4 else 0)
    axes.set(xlabel="Training trials (rare/common)", ylabel=label)
