"""Running a row, and judging it with its sampling error."""

import re
import warnings
import zlib
from collections import Counter
from dataclasses import dataclass
from itertools import compress

import mne
import numpy as np
from scipy import stats

from mne_erpdecode.core.parallel import one_blas_thread
from mne_erpdecode.exceptions import ValidityWarning

from .rows import Outcome

MIN_POWER = 0.85  #: as a share of the standard test's
MAX_BIAS = 0.1  #: as a share of the effect
ERROR_RANGE = 0.85, 1.5  #: the stated error, as a share of the true spread
MIN_COVERAGE = 0.9
#: A row is suspect if a figure misses its target, or if a valid test has so many false
#: positives less often than this. It is then run again, on more and fresh data sets.
SUSPECT = 0.08
RERUN_FACTOR = 4
#: It misses a target if sampling error explains the new figure less often than this.
CONFIRMED = 0.01
#: The standard test's power counts if its false positives are not above alpha by more
#: than about one standard error.
STANDARD_IS_VALID = 0.16
#: A row warns of a miss if so many of the misled data sets get a warning about it.
MIN_WARNED = 0.8
_ABOUT = {
    "level": "too small|error rate|false positives",
    "power": "(little|no) power|cannot fall below|can fail|no p-value below",
    "bias": "exceed chance|below chance|bias|reliability|no component",
    "error": "reliability|no component",
    "coverage": "reliability|no component",
}
#: Chance can make a data set unusable, as when a training fold lacks a rare class.
MAX_REFUSED = 0.6


@dataclass(frozen=True)
class Sets:
    """The outcomes of a row's data sets, as arrays, and what they were told."""

    outcomes: Outcome
    warned: list  #: each data set's ValidityWarnings
    refused: list  #: the errors of the data sets that have no outcome


def run_sets(row, effect, n_sets, attempt):
    """Run data sets whose seeds follow from the row's name alone."""
    key = zlib.crc32(f"{row.entry.name} {row.name}".encode())
    outcomes, warned, refused = [], [], []
    with mne.use_log_level("error"), one_blas_thread:
        for number in range(n_sets):
            rng = np.random.default_rng([key, attempt, effect, number])
            with warnings.catch_warnings(record=True, action="always") as caught:
                try:
                    outcomes.append(row.entry.run(row, rng, effect))
                except ValueError as error:
                    refused.append(str(error))
                    continue
            warned.append(
                [str(w.message) for w in caught if w.category is ValidityWarning]
            )
    table = np.array(outcomes, float).reshape(-1, len(Outcome._fields))
    return Sets(Outcome(*table.T), warned, refused)


def judge(row, scale=1):
    """Give a row's figures, and the targets that it misses."""
    n_sets = round(scale * row.n_sets)
    record = _measure(row, n_sets, 0, SUSPECT, 0.5)
    if record["misses"] == "bias" and row.entry.untested:
        quick = _measure(row.untested(), 2 * RERUN_FACTOR * n_sets, 1, 0, CONFIRMED)
        record |= {k: quick[k] for k in ("bias", "misses", "message") if k in quick}
    elif record["misses"]:
        record = _measure(row, RERUN_FACTOR * n_sets, 1, CONFIRMED, CONFIRMED)
    return {"entry": row.entry.name, "row": row.name} | record


def _measure(row, n_sets, attempt, least_for_level, least_for_others):
    null = run_sets(row, 0, n_sets, attempt)
    planted = run_sets(row, 1, n_sets // 2, attempt)
    refused, alpha = null.refused + planted.refused, row.entry.alpha
    if len(refused) > MAX_REFUSED * 1.5 * n_sets:
        return {"misses": "refused", "message": _commonest(refused)}
    figures, p_values = compare_with_targets(null.outcomes, planted.outcomes, alpha)
    misses = [
        name
        for name, p in p_values.items()
        if p < (least_for_level if name == "level" else least_for_others)
    ]
    misled = {
        "level": compress(null.warned, null.outcomes.p <= alpha),
        "power": compress(planted.warned, planted.outcomes.p > alpha),
    }
    told = [_warning(misled.get(name, null.warned), name) for name in misses]
    return figures | {
        "sets": len(null.outcomes.p),
        "misses": " and ".join(misses),
        "message": told[0] if told and all(told) else "",
    }


def _warning(warned, miss):
    """Give the warning about a miss that nearly all of these data sets got, if any."""
    relevant = [[m for m in own if re.search(_ABOUT[miss], m)] for own in warned]
    first = [messages[0] for messages in relevant if messages]
    return _commonest(first) if len(first) >= MIN_WARNED * len(relevant) > 0 else ""


def _commonest(messages):
    """Give a message of the commonest kind; those of one kind differ in numbers."""
    kinds = [re.sub(r"[\d.]+", "", message)[:40] for message in messages]
    return messages[kinds.index(Counter(kinds).most_common(1)[0][0])]


def compare_with_targets(null, planted, alpha):
    """Give the figures, and for each target a p-value of the claim that it is met."""
    rng, figures, p_values = np.random.default_rng(0), {"alpha": alpha}, {}
    if not np.isnan(null.p).all():
        figures["rate"], p_values["level"] = _level(null.p, alpha)
        figures["power"] = np.mean(planted.p <= alpha)
        on_null, on_effect = (_standard_p(o, alpha, rng) for o in (null, planted))
        if not np.isnan(on_null).all():
            figures["standard_rate"], p_valid = _level(on_null, alpha)
            if p_valid > STANDARD_IS_VALID:
                found = on_effect <= alpha
                figures["standard_power"] = found.mean()
                p_values["power"] = _p_of_mean((planted.p <= alpha) - MIN_POWER * found)
    known = [o for o in (null, planted) if np.isfinite(o.estimate - o.truth).any()]
    deviations = [_finite(o.estimate - o.truth) for o in known]
    if known:
        sizes = planted.truth if len(known) == 2 else planted.estimate
        effect = abs(np.nanmean(sizes) - np.nanmean(null.truth))
        figures["bias"] = max((d.mean() for d in deviations), key=abs) / effect
        p_values["bias"] = min(
            _p_of_mean(MAX_BIAS * effect - np.sign(d.mean()) * d) for d in deviations
        )
    if known and np.isfinite(known[-1].error).any():
        stated = np.concatenate([o.error**2 for o in known])
        true = np.concatenate(
            [(o.estimate - o.truth - d.mean()) ** 2 for o, d in zip(known, deviations)]
        )
        usable = np.isfinite(stated + true)
        stated, true = stated[usable], true[usable]
        figures["error"] = np.sqrt(stated.mean() / true.mean())
        low, high = np.square(ERROR_RANGE)
        p_values["error"] = min(
            _p_of_mean(stated - low * true), _p_of_mean(high * true - stated)
        )
    if known and np.isfinite(known[-1].low).any():
        covers = np.concatenate(
            [
                ((o.low <= o.truth) & (o.truth <= o.high))[~np.isnan(o.low)]
                for o in known
            ]
        )
        figures["coverage"] = covers.mean()
        p_values["coverage"] = stats.binom.cdf(covers.sum(), len(covers), MIN_COVERAGE)
    return figures, p_values


def _finite(values):
    return values[np.isfinite(values)]


def _level(p_values, alpha):
    """Give the rate of false positives, and how often a valid test has so many."""
    hits, n = np.sum(p_values <= alpha), len(p_values)
    return hits / n, stats.binom.sf(hits - 1, n, alpha)


def _p_of_mean(margins):
    """Give the p-value of the claim that the margins are at least 0 on average."""
    if np.ptp(margins) == 0:
        return float(margins[0] >= 0)
    return stats.ttest_1samp(margins, 0, alternative="less").pvalue


def _standard_p(outcomes, alpha, rng):
    """Give the standard test's p-values. A decoder's has as many shuffles as ours."""
    if np.isnan(outcomes.shuffled_score).all():
        return outcomes.standard_p
    n = round(1 / alpha) - 1
    shuffled = rng.choice(outcomes.shuffled_score, (len(outcomes.score), n))
    return (1 + np.sum(shuffled >= outcomes.score[:, None] - 1e-12, axis=1)) / (1 + n)
