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
from ..core.meaning import Meaning, attach_meaning
from ..core.parallel import batches, run_tasks
from ..core.problem import Problem
from ..core.selection import Selection
from ..core.trials import Trials, extract, is_tfr, load, time_slice
from ..core.types import SingleTrials
from ..exceptions import UnusedArgumentWarning
from .measure import UNITS, Measure, divide, masked_mean
from .power import (
    PowerSource,
    computed_power,
    decimation,
    frequencies,
    given_power,
    warn_of_edges,
)
from .settings import Interval, Scope, Spectrum


@dataclass
class Layout:
    """The measure, its transforms and its masks: all that is needed besides data.

    With separate baseline epochs, their time points follow those of the main
    epochs on one joined axis.
    """

    measure: Measure
    transforms: list[Callable[[Array], Array]]
    baseline: Array  #: (freqs, times) points that form the baseline
    is_interior: Array  #: (freqs, times) points untouched by the epoch's edges
    output: slice  #: the times that are reported
    steady: Array  #: clean points that share one expected value on noise
    is_resolved: Array  #: (freqs, 1) whether the window holds a whole cycle

    @property
    def reference(self) -> Array:
        """The baseline's ``steady`` points, or all its points if it has none."""
        steady = self.baseline & self.steady
        return np.where(steady.any(axis=1, keepdims=True), steady, self.baseline)

    @property
    def later(self) -> Array:
        """The ``steady`` points outside the baseline, or that if there are none."""
        later = self.steady & ~self.baseline
        return np.where(later.any(axis=1, keepdims=True), later, self.baseline)

    @property
    def tested(self) -> Array:
        """The reported points that the epoch's edges leave untouched, if resolved."""
        return self.is_interior[:, self.output] & self.is_resolved

    def power(self, parts: list[Array]) -> Iterator[Array]:
        """Yield each channel's (freqs, trials, times) power, as a new array."""
        for channel in range(parts[0].shape[1]):
            power = [f(data[:, channel]) for f, data in zip(self.transforms, parts)]
            yield power[0] if len(power) == 1 else np.concatenate(power, axis=2)

    def trials(self, parts: list[Array]) -> Iterator[Array]:
        """Yield each channel's power after single-trial normalisation."""
        for power in self.power(parts):
            yield self.measure.normalise(power, self.baseline)

    def ersp(self, trials: Array) -> tuple[Array, Array]:
        """Give the reported measure of normalised trials, and its values on noise.

        Those are (freqs, 2): within the baseline, and outside it.
        """
        ersp = self.measure.ersp(trials, self.baseline)
        offset = ersp.mean(axis=1, where=self.reference)
        return ersp[:, self.output], np.c_[offset, offset + self.later_bias(trials)]

    def later_bias(self, trials: Array) -> Array | float:
        """Estimate by how much dividing by a noisy baseline raises later values."""
        n, measure = trials.shape[1], self.measure
        if not measure.has_later_bias or (measure.mode == "zscore" and n <= 2):
            return 0.0
        if measure.mode == "zscore":
            return measure.jackknife_bias(trials, self.baseline, self.later)
        trials, masks = measure.as_terms_of_mean(trials), (self.baseline, self.later)
        base, rest = (masked_mean(trials, mask)[..., 0] for mask in masks)
        base, rest = (divide(v, v.mean(axis=1, keepdims=True)) for v in (base, rest))
        return np.vecdot(base - 1, base - rest) / (n * max(n - 1, 1))


@dataclass
class Plan:
    """A checked request, ready to run channel by channel."""

    layout: Layout
    parts: list[Array]  #: the data, followed by those of any baseline epochs
    info: mne.Info
    times: Array
    freqs: Array
    method: str
    resolved: dict[str, object]  #: the values chosen for automatic options
    uses_edges: bool  #: whether windows that overhang are tested or form the baseline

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
            [data[:, rows[0] : rows[-1] + 1] for data in self.parts]
            for rows in batches(self.info["nchan"], n_batches)
        ]
        outputs = run_tasks(
            partial(work, self.layout), tasks, n_jobs, "ERSP", prefer_threads=True
        )
        channels = [channel for output in outputs for channel in output]
        return [np.array(column) for column in zip(*channels)]

    def to_tfr(
        self,
        data: Array,
        offset: Array,
        *,
        difference: bool = False,
        condition: str | None = None,
        common_baseline: bool = False,
    ) -> mne.time_frequency.AverageTFR:
        """Wrap what :meth:`Layout.ersp` gave for all channels, with its meaning.

        With a ``common_baseline``, the map's values in the baseline can be an effect,
        so nothing may take them for its bias.
        """
        layout, mode = self.layout, self.layout.measure.mode
        label = f"ERSP ({UNITS[mode]})"
        if difference:
            label = f"Difference in {label}"
        axes = self.info, self.times, self.freqs
        no_change = 1.0 if mode == "ratio" and not difference else 0.0
        is_biased = layout.measure.single_trial == "baseline" and not difference
        data = np.where(layout.is_resolved, data, np.nan)
        comment = label if condition is None else f"{condition}: {label}"
        return attach_meaning(
            to_tfr(data, *axes, comment, self.n_trials, self.method),
            Meaning(label, None if is_biased else no_change),
            baseline=layout.reference[:, layout.output],
            is_baseline_shared=common_baseline,
            is_interior=layout.steady[:, layout.output] & layout.is_resolved,
            offset=offset[..., 1],
            baseline_offset=offset[..., 0],
            logarithmic=mode == "db",
        )


def uncropped_selection(call: Call) -> Selection:
    """Select trials and channels. ``tmin`` and ``tmax`` crop the result instead."""
    return Selection.of(call.without("tmin", "tmax"))


def make_plan(
    problem: Problem, measure: Measure, spectrum: Spectrum, scope: Scope
) -> Plan:
    """Check the options of an ERSP function against the trials."""
    inst, rows = problem.epochs, problem.labels.rows
    assert inst is not None
    parts = [_check_raw_power(inst, problem.trials)]
    _warn_unused(measure, spectrum, is_tfr(inst))
    if scope.baseline_epochs is not None:
        parts.append(_read_baseline(scope.baseline_epochs, inst, parts[0], rows))
    interval = _baseline_interval(scope.baseline, parts[-1].times)
    info, decim = parts[0].info, decimation(parts[0], spectrum.decim)
    method = inst.method if is_tfr(inst) else spectrum.method
    resolved: dict[str, object] = {"decim": decim, "method": method}
    resolved["baseline_times"] = interval
    if is_tfr(inst):
        freqs, sources = given_power(parts, spectrum.freqs, decim)
        resolved |= {"window": None, "n_cycles": None}
        if spectrum.edges == "exclude":
            warn_of_edges(parts[-1].data)
    else:
        freqs, cycles, window = frequencies(parts[0], interval, spectrum)
        resolved |= {"window": window} if window else {"n_cycles": cycles}
        sources = [computed_power(p, freqs, cycles, decim, spectrum) for p in parts]
    resolved |= {"freqs": freqs, "baseline_epochs": len(parts) > 1 or None}

    usable = _usable_baseline(sources[-1], interval)
    if (short := usable.sum(axis=1) < measure.min_baseline).any():
        reach = None if is_tfr(inst) else sources[-1].reach[short].max()
        raise _short_baseline_error(interval, freqs[short], reach, spectrum)
    is_interior = np.hstack([source.is_interior for source in sources])
    baseline = np.zeros_like(is_interior)
    baseline[:, -usable.shape[1] :] = usable
    remedy = "Raise decim, or use fewer freqs."
    check_size(info["nchan"] * is_interior.size, "The ERSP", remedy)
    check_size(2 * len(parts[0]) * is_interior.size, "One channel", remedy)
    output = time_slice(sources[0].times, scope.tmin, scope.tmax)
    steady = is_interior
    if measure.single_trial == "full":
        steady = is_interior & np.hstack(
            [_is_far_from_edges(source) for source in sources]
        )
    transforms = [source.transform for source in sources]
    layout = Layout(
        measure,
        transforms,
        baseline,
        is_interior,
        output,
        steady,
        sources[0].is_resolved,
    )
    data, times = [trials.data for trials in parts], sources[0].times[output]
    overhangs = [source.is_interior & source.overhangs for source in sources]
    uses_edges = overhangs[0][:, output].any() or (overhangs[-1] & usable).any()
    return Plan(layout, data, info, times, freqs, method, resolved, bool(uses_edges))


def _warn_unused(measure: Measure, spectrum: Spectrum, is_power_given: bool) -> None:
    if is_power_given:
        names = "method", "n_cycles", "window", "time_bandwidth"
        options = {name: getattr(spectrum, name) for name in names}
        warn_unused(Spectrum, "with an EpochsTFR", **options)
    elif spectrum.method != "multitaper":
        when = "unless method='multitaper'"
        warn_unused(Spectrum, when, time_bandwidth=spectrum.time_bandwidth)
    if measure.baseline_sd != "pooled" and (
        measure.mode != "zscore" or measure.single_trial == "baseline"
    ):
        warn(
            "baseline_sd is used only for a z-score of the average over trials.",
            UnusedArgumentWarning,
        )


def _is_far_from_edges(source: PowerSource) -> Array:
    """Mark the points that have their overlapping windows on both sides.

    The others weigh less in their trial's mean, so dividing by it leaves them higher.
    """
    times = source.times
    return np.minimum(times - times[0], times[-1] - times) >= 0.6 * source.reach


def _usable_baseline(source: PowerSource, interval: tuple[float, float]) -> Array:
    """Mark the (freqs, times) points that may form the baseline."""
    (start, stop), times = interval, source.times
    usable = source.is_interior & (times >= start - 1e-9) & (times <= stop + 1e-9)
    if stop <= 1e-9:
        usable &= times + source.reach <= 1e-9
    return usable


def _short_baseline_error(
    interval: tuple[float, float], freqs: Array, reach: float | None, spectrum: Spectrum
) -> ValueError:
    """Say why these frequencies have no baseline. An EpochsTFR has no ``reach``."""
    cause, remedy = "", "Use a longer baseline"
    if reach:
        cause = (
            f": a window reaching {reach:.2f} s each way must lie inside the epoch and "
            "end before time 0"
        )
    if reach is not None:
        remedy += f", or {spectrum.shorter_window}"
    if spectrum.decim not in ("auto", 1):
        remedy += ". A lower decim may be enough"
    return ValueError(
        f"The baseline from {interval[0]:g} to {interval[1]:g} s has too few clean "
        f"samples at {freqs.min():g} to {freqs.max():g} Hz{cause}. {remedy}."
    )


def _check_raw_power(inst: SingleTrials, trials: Trials) -> Trials:
    """Refuse an EpochsTFR that holds anything but power as it was computed."""
    if is_tfr(inst) and (inst.baseline is not None or trials.data.min() < 0):
        raise ValueError(
            "This EpochsTFR is already baseline-corrected, or holds negative values "
            "such as phases. Single-trial normalisation needs the raw power: compute "
            "it again, without apply_baseline or a logarithm."
        )
    return trials


def _read_baseline(
    baseline_epochs: SingleTrials, inst: SingleTrials, main: Trials, rows: Array
) -> Trials:
    baseline_epochs = load(baseline_epochs, allow_tfr=True)
    if len(baseline_epochs) != len(inst):
        raise ValueError(
            f"baseline_epochs has {len(baseline_epochs)} epochs but the data have "
            f"{len(inst)}. They must be the same trials in the same order: drop the "
            "same from both."
        )
    if is_tfr(baseline_epochs) != is_tfr(inst) or not _same_grid(baseline_epochs, inst):
        raise ValueError(
            "baseline_epochs must be of the same kind as the data (Epochs or "
            "EpochsTFR), with the same sampling rate and frequencies."
        )
    trials = extract(baseline_epochs, main.info["ch_names"], rows=rows)
    return _check_raw_power(baseline_epochs, trials)


def _same_grid(inst: SingleTrials, other: SingleTrials) -> bool:
    """Compare rates and frequencies up to the float32 rounding of a FIF file."""
    a, b = (np.r_[x.info["sfreq"], x.freqs if is_tfr(x) else []] for x in (inst, other))
    return a.shape == b.shape and np.allclose(a, b, rtol=1e-6, atol=0)


def _baseline_interval(baseline: Interval, times: Array) -> tuple[float, float]:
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
    start, stop = baseline
    return (
        times[0] if start is None else max(start, times[0]),
        times[-1] if stop is None else min(stop, times[-1]),
    )
