"""The steps that decode_sliding and decode_power have in common."""

from dataclasses import dataclass
from typing import Any

from scipy import sparse

from ..core.arguments import ArgumentGroup
from ..core.checks import Array, check_size
from ..core.neighbourhoods import Neighbourhoods, Windows
from ..core.problem import Problem
from ..decoding.driver import Outcome, run
from ..decoding.window_model import WindowModel
from ..resampling.options import Resampling
from ..resampling.permutations import Permutations
from ..results.design_text import design_settings
from .trials import KeptTrials


@dataclass(frozen=True, kw_only=True)
class Sliding(ArgumentGroup):
    """The arguments that say how the windows are tested, and what is kept."""

    generalize: bool
    keep_trials: bool
    n_jobs: int | None

    def run(
        self,
        problem: Problem,
        permutations: Permutations,
        model: WindowModel,
        neighbourhoods: Neighbourhoods,
    ) -> Outcome:
        """Score every neighbourhood, unless that is impossible or too large."""
        if self.generalize and len(neighbourhoods) > neighbourhoods.shape[-1]:
            part, remedy = "frequency", "Pick one, or average over a band first."
            if neighbourhoods.filters is not None:
                part, remedy = "region", "Give one of the labels in each call."
            elif neighbourhoods.mode not in ("spatial", "spatiotemporal"):
                part = "channel"
                remedy = "Use mode='spatial' or 'spatiotemporal', at one frequency."
            raise ValueError(
                f"generalize=True needs one series of windows, but here each {part} "
                f"has its own. {remedy}"
            )
        self._check_size(permutations, model, neighbourhoods)
        return run(
            problem,
            permutations,
            model,
            neighbourhoods,
            generalize=self.generalize,
            keep_trials=self.keep_trials,
            n_jobs=self.n_jobs,
            quicker=_speed_advice(permutations, model),
        )

    def _check_size(
        self,
        permutations: Permutations,
        model: WindowModel,
        neighbourhoods: Neighbourhoods,
    ) -> None:
        design, n, n_classes = permutations.design, len(neighbourhoods), model.n_classes
        n_scores = float(n**2 if self.generalize else n)
        n_columns, n_test = len(neighbourhoods.column_types), len(design.test_labels.y)
        remedy = "Raise step, or lower n_permutations."
        check_size((1 + permutations.n) * n_scores, "The scores", remedy)
        remedy = "Shorten window, or use fewer channels."
        check_size(4 * len(design.labels.y) * n_columns, "One window", remedy)
        if self.generalize:
            remedy = "Raise step, or shorten window."
            check_size(n_test * n_columns * n, "The test windows", remedy)
            n_values = 4 * design.n_tested * n * max(n_classes, 1)
            remedy = "Raise step, or test fewer trials at once with more folds."
            check_size(n_values, "One model's decisions in all windows", remedy)
        n_values = model.n_outputs * (4 * n_classes + 4 * n * neighbourhoods.n_features)
        remedy = "Raise step, or for many classes use estimator='lda'."
        check_size(n_values, "The weights and patterns", remedy)
        if self.keep_trials:
            remedy = "Raise step, or leave keep_trials out."
            check_size(n_scores * n_test * max(n_classes, 2), "The decisions", remedy)


def _speed_advice(permutations: Permutations, model: WindowModel) -> str:
    """Name the options that would shorten a run most."""
    options = []
    if not model.is_batched:
        options.append("estimator='lda'")
    elif permutations.n and not permutations.shared:
        options.append("stratify=False, which shares the folds between permutations")
    if permutations.design.n_repeats > 1:
        options.append("a lower n_repeats")
    return f"Quicker: {'; '.join([*options, 'a larger step'])}."


def sliding_fields(
    problem: Problem,
    resampling: Resampling,
    permutations: Permutations,
    windows: Windows,
    scores: Array,
    decisions: Array | None,
    links: sparse.csr_array | None,
) -> dict[str, Any]:
    """Test (1 + permutations, ...) scores, and give the fields that the results share.

    ``links`` says which channels, regions or bands a cluster can join.
    """
    design, kept_trials = permutations.design, None
    p_uncorrected, p_values = resampling.corrector().correct_scores(
        scores, links, two_sided=False
    )
    if decisions is not None:
        tested = (problem.test_set or problem).epochs
        kept_trials = KeptTrials.collect(decisions, scores.shape[1:], design, tested)
    return {
        "info": problem.trials.info,
        "times": windows.times,
        "scores": scores[0],
        "null_scores": scores[1:],
        "scoring": design.scorer.name,
        "chance": design.chance,
        "classes": problem.labels.classes,
        "n_trials": problem.labels.counts(),
        "p_uncorrected": p_uncorrected,
        "p_values": p_values,
        "_trials": kept_trials,
        "settings": design_settings(permutations)
        | {
            "window": windows.length * windows.period,
            "step": windows.stride * windows.period,
            "n_repeats": design.n_repeats,
        },
    }
