"""From the options of an ERSP to a checked plan with its usable baseline."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial

import joblib
import mne
import numpy as np

from ..core.arguments import Call
from ..core.checks import Array, check_size, warn, warn_unused
from ..core.maps import to_tfr
from ..core.meaning import Meaning, declare
from ..core.parallel import batches, run_tasks
from ..core.problem import Problem
from ..core.selection import Selection
from ..core.trials import Trials, extract, is_tfr, load, time_slice
from ..core.types import SingleTrials
from ..exceptions import UnusedArgumentWarning
from .measure import UNITS, Measure, divide, masked_mean
from .power import (
    Source,
    computed_power,
    decimation,
    frequencies,
    given_power,
    warn_of_edges,
)
from .settings import Interval, Scope, Spectrum


@dataclass
class Layout:
    """All that the maths needs besides the data.

    With separate baseline epochs, their time points follow those of the main
    epochs on one joined axis.
    """

    measure: Measure
    transforms: list[Callable[[Array], Array]]
    baseline: Array  #: (freqs, times) points that form the baseline
    clean: Array  #: (freqs, times) points untouched by the epoch's edges
    output: slice  #: the times that are reported
    steady: Array  #: clean points that share one expected value on noise

    @property
    def reference(self) -> Array:
        """The points of the baseline that show that value."""
        both = self.baseline & self.steady
        return np.where(both.any(axis=1, keepdims=True), both, self.baseline)

    @property
    def tested(self) -> Array:
        """The reported points that are clean."""
        return self.clean[:, self.output]

    def power(self, parts: list[Array]) -> Iterator[Array]:
        """Yield each channel's (freqs, trials, times) power, in an array of its own."""
        for channel in range(parts[0].shape[1]):
            power = [f(part[:, channel]) for f, part in zip(self.transforms, parts)]
            yield power[0] if len(power) == 1 else np.concatenate(power, axis=2)

    def trials(self, parts: list[Array]) -> Iterator[Array]:
        """Yield the same after single-trial normalisation."""
        for power in self.power(parts):
            yield self.measure.normalise(power, self.baseline)

    def ersp(self, trials: Array) -> tuple[Array, Array]:
        """Give the reported measure of normalised trials, and its level on noise."""
        ersp = self.measure.ersp(trials, self.baseline)
        level = ersp.mean(axis=1, where=self.reference)
        if self.measure.is_ratio_of_means:
            level = level + self._excess(trials)
        return ersp[:, self.output], level

    def _excess(self, trials: Array) -> Array:
        """Estimate by how much dividing by a noisy baseline raises later ratios."""
        later = self.steady & ~self.baseline
        later = np.where(later.any(axis=1, keepdims=True), later, self.baseline)
        base, rest = (masked_mean(trials, m)[..., 0] for m in (self.baseline, later))
        base, rest = (divide(v, v.mean(axis=1, keepdims=True)) for v in (base, rest))
        n = trials.shape[1]
        return np.vecdot(base - 1, base - rest) / (n * max(n - 1, 1))


@dataclass
class Plan:
    """A checked request, ready to run channel by channel."""

    layout: Layout
    parts: list[Array]
    info: mne.Info
    times: Array
    freqs: Array
    method: str
    resolved: dict[str, object]  #: the values chosen for automatic options

    @property
    def n_trials(self) -> int:
        """The number of trials that take part."""
        return len(self.parts[0])

    def run(
        self,
        work: Callable[[Layout, list[Array]], Sequence[Sequence[Array]]],
        n_jobs: int | None,
    ) -> list[Array]:
        """Apply ``work`` to batches of channels, and stack each of its outputs."""
        n_batches = max(4, 2 * joblib.effective_n_jobs(n_jobs))
        tasks = [
            [part[:, rows[0] : rows[-1] + 1] for part in self.parts]
            for rows in batches(self.info["nchan"], n_batches)
        ]
        outputs = run_tasks(
            partial(work, self.layout), tasks, n_jobs, "ERSP", prefer_threads=True
        )
        channels = [channel for output in outputs for channel in output]
        return [np.array(column) for column in zip(*channels)]

    def to_tfr(
        self, data: Array, offset: Array, *, difference: bool = False
    ) -> mne.time_frequency.AverageTFR:
        """Wrap what :meth:`Layout.ersp` gave for all channels, with its meaning."""
        layout, mode = self.layout, self.layout.measure.mode
        label = f"ERSP ({UNITS[mode]})"
        if difference:
            label = f"Difference in {label}"
        axes = self.info, self.times, self.freqs
        level = 1.0 if mode == "ratio" and not difference else 0.0
        biased = layout.measure.single_trial == "baseline" and not difference
        return declare(
            to_tfr(data, *axes, label, self.n_trials, self.method),
            Meaning(label, None if biased else level),
            baseline=layout.reference[:, layout.output],
            clean=layout.steady[:, layout.output],
            offset=offset,
            logarithmic=mode == "db",
        )


def whole_epochs(call: Call) -> Selection:
    """Select trials and channels. ``tmin`` and ``tmax`` crop the result instead."""
    return Selection.of(call.without("tmin", "tmax"))


def make_plan(
    problem: Problem, measure: Measure, spectrum: Spectrum, scope: Scope
) -> Plan:
    """Check the options of an ERSP function against the trials."""
    inst, rows = problem.epochs, problem.labels.rows
    assert inst is not None
    parts = [_raw_power(inst, problem.trials)]
    _warn_unused(measure, spectrum, is_tfr(inst))
    if scope.baseline_epochs is not None:
        parts.append(_read_baseline(scope.baseline_epochs, inst, parts[0], rows))
    interval = _interval(scope.baseline, parts[-1].times)
    info, decim = parts[0].info, decimation(parts[0], spectrum.decim)
    method = inst.method if is_tfr(inst) else spectrum.method
    resolved: dict[str, object] = {"decim": decim, "method": method}
    if is_tfr(inst):
        freqs, sources = given_power(parts, spectrum.freqs, decim)
        if spectrum.edges == "exclude":
            warn_of_edges(parts[-1].data)
    else:
        freqs, cycles, window = frequencies(parts[0], interval, spectrum)
        resolved |= {"window": window} if window else {"n_cycles": cycles}
        sources = [computed_power(p, freqs, cycles, decim, spectrum) for p in parts]
    resolved |= {"freqs": freqs, "baseline_epochs": len(parts) > 1 or None}

    usable = _usable_baseline(sources[-1], interval, freqs, measure.min_baseline)
    clean = np.hstack([source.clean for source in sources])
    baseline = np.zeros_like(clean)
    baseline[:, -usable.shape[1] :] = usable
    remedy = "Raise decim, or use fewer freqs."
    check_size(info["nchan"] * clean.size, "The ERSP", remedy)
    check_size(2 * len(parts[0]) * clean.size, "One channel", remedy)
    output = time_slice(sources[0].times, scope.tmin, scope.tmax)
    steady = clean
    if measure.single_trial == "full":
        steady = clean & np.hstack([_inner(source) for source in sources])
    transforms = [source.power for source in sources]
    layout = Layout(measure, transforms, baseline, clean, output, steady)
    data, times = [part.data for part in parts], sources[0].times[output]
    return Plan(layout, data, info, times, freqs, method, resolved)


def _warn_unused(measure: Measure, spectrum: Spectrum, given: bool) -> None:
    own = {"time_bandwidth": spectrum.time_bandwidth}
    if given:
        others = {k: getattr(spectrum, k) for k in ("method", "n_cycles", "window")}
        warn_unused(Spectrum, "with an EpochsTFR", **others, **own)
    elif spectrum.method != "multitaper":
        warn_unused(Spectrum, "unless method='multitaper'", **own)
    if measure.baseline_sd != "pooled" and (
        measure.mode != "zscore" or measure.single_trial == "baseline"
    ):
        warn(
            "baseline_sd is used only for a z-score of the average over trials.",
            UnusedArgumentWarning,
        )


def _inner(source: Source) -> Array:
    """Mark the points that have their overlapping windows on both sides.

    The others weigh less in their trial's mean, so dividing by it leaves them higher.
    """
    times = source.times
    return np.minimum(times - times[0], times[-1] - times) >= 0.6 * source.reach


def _usable_baseline(
    source: Source, interval: tuple[float, float], freqs: Array, fewest: int
) -> Array:
    """Mark the (freqs, times) points that may form the baseline."""
    (start, stop), times = interval, source.times
    usable = source.clean & (times >= start - 1e-9) & (times <= stop + 1e-9)
    if stop <= 1e-9:
        usable &= times + source.reach <= 1e-9
    short = usable.sum(axis=1) < fewest
    if short.any():
        raise ValueError(
            f"The baseline from {start:g} to {stop:g} s has too few clean samples at "
            f"{freqs[short].min():g} to {freqs[short].max():g} Hz: a window reaching "
            f"{source.reach[short].max():.2f} s each way must lie inside the epoch and "
            "end before time 0. Use a longer baseline, higher freqs, lower n_cycles, "
            "window or decim, or accept the bias with edges='keep'."
        )
    return usable


def _raw_power(inst: SingleTrials, trials: Trials) -> Trials:
    """Refuse an EpochsTFR that holds anything but power as it was computed."""
    if is_tfr(inst) and (inst.baseline is not None or trials.data.min() < 0):
        raise ValueError(
            "This EpochsTFR is already baseline-corrected, or holds negative values "
            "such as phases. Single-trial normalisation needs the raw power: compute "
            "it again without apply_baseline."
        )
    return trials


def _read_baseline(
    other: SingleTrials, inst: SingleTrials, main: Trials, rows: Array
) -> Trials:
    other = load(other, allow_tfr=True)
    if len(other) != len(inst):
        raise ValueError(
            f"baseline_epochs has {len(other)} epochs but the data have {len(inst)}. "
            "They must be the same trials in the same order: drop the same from both."
        )
    if is_tfr(other) != is_tfr(inst) or not _same_grid(other, inst):
        raise ValueError(
            "baseline_epochs must be of the same kind as the data (Epochs or "
            "EpochsTFR), with the same sampling rate and frequencies."
        )
    return _raw_power(other, extract(other, main.info["ch_names"], rows=rows))


def _same_grid(one: SingleTrials, other: SingleTrials) -> bool:
    """Compare rates and frequencies up to the float32 rounding of a FIF file."""
    a, b = (np.r_[x.info["sfreq"], x.freqs if is_tfr(x) else []] for x in (one, other))
    return a.shape == b.shape and np.allclose(a, b, rtol=1e-6, atol=0)


def _interval(baseline: Interval, times: Array) -> tuple[float, float]:
    if np.array(baseline, dtype=object).shape != (2,):
        raise ValueError(
            f"baseline must be a (start, stop) pair in seconds, got {baseline!r}."
        )
    if baseline[0] is None and baseline[1] is not None and baseline[1] <= times[0]:
        raise ValueError(
            f"The epochs start at {times[0]:g} s, which leaves no baseline. Cut them "
            "from earlier on, or pass another baseline= or baseline_epochs=."
        )
    time_slice(times, baseline[0], baseline[1], "baseline")
    start, stop = (e if b is None else b for b, e in zip(baseline, times[[0, -1]]))
    return max(start, times[0]), min(stop, times[-1])
