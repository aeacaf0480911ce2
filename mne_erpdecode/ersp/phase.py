"""How consistent the phase is over trials."""

from __future__ import annotations

from functools import partial

import mne
import numpy as np
from numpy.typing import ArrayLike
from scipy.special import gammaincc

from ..core.arguments import Call
from ..core.checks import (
    Array,
    Seed,
    check_size,
    warn,
    warn_unused,
)
from ..core.docs import fill_doc
from ..core.maps import COHERENCE, CONSISTENCY, to_tfr
from ..core.meaning import Meaning, attach_meaning
from ..core.parallel import chunks, run_tasks
from ..core.problem import Problem
from ..core.trials import time_slice
from ..core.types import Picks, Verbose
from ..exceptions import ValidityWarning
from ..results.entry_point import entry_point
from ..stats.corrections import (
    Corrector,
    SubjectCorrection,
    warn_if_too_few_permutations,
)
from .inference import Outcome, correct_channels, make_corrector, strength_and_maxima
from .plan import uncropped_selection
from .power import PowerSource, computed_power, decimation, frequencies
from .result import ITCStatistics
from .settings import Decim, Edges, Method, Spectrum
from .significance import TEST_OPTIONS
from .transform import Transform


def _rayleigh_p(phases: Array, lengths: Array) -> Array:
    """Give the p-value of Rayleigh's test, summed over the tapers.

    ``phases`` are (trials, tapers, freqs, times) unit vectors, and ``lengths`` those of
    their sums. Minus the logarithm of each taper's p-value, in Zar's approximation, is
    exponential on noise. Tapers share noise unless its spectrum is flat, so their sum
    is referred to the gamma distribution with the three moments that their correlations
    imply (Imhof, 1961).
    """
    n, n_tapers = phases.shape[:2]
    total = (1 + 2 * n - np.sqrt(1 + 4 * n + 4 * (n**2 - lengths**2).clip(0))).sum(0)
    if n_tapers == 1:
        return np.exp(-total)
    by_point = np.moveaxis(phases, (0, 1), (-1, -2))
    shared = by_point @ by_point.conj().mT / n
    # Chance alone gives a squared correlation of 1 / n, which is taken off.
    squares = (np.abs(shared) ** 2).clip(1 / n)
    shared *= np.sqrt((n - 1 / squares).clip(0) / (n - 1))
    shared[..., range(n_tapers), range(n_tapers)] = 1  # even on a flat channel
    second = (np.abs(shared) ** 2).sum(axis=(-2, -1))
    third = np.einsum("...ij,...ji->...", shared @ shared, shared).real
    shape, scale = second**3 / third**2, third / second
    return gammaincc(shape, (shape + (total - n_tapers) / scale).clip(0))


def _test_channel(
    source: PowerSource, times: slice, corrector: Corrector, signals: Array
) -> Outcome:
    """Test one channel. The ``values`` are the ITC, and the ``offset`` the PPC."""
    assert isinstance(source.transform, Transform)
    tested, n = source.is_interior[:, times] & source.is_resolved, len(signals)
    phases = source.transform.coefficients(signals)[..., times]
    size = np.abs(phases)
    phases /= np.where(size > 0, size, 1)
    lengths, counts = np.abs(phases.sum(axis=0)), (size > 0).sum(axis=0)
    ppc = ((lengths**2 - counts) / (counts * (counts - 1)).clip(1)).mean(axis=0)
    itc = lengths.mean(axis=0) / n
    outcome = Outcome(itc, ppc, _rayleigh_p(phases, lengths).clip(max=1))
    if not corrector.permutes:
        return outcome
    # All channels get the same sign flips, as the maximum is taken over channels.
    signs = np.random.default_rng(corrector.seed).choice(
        np.array([-1, 1], np.float32), (1 + corrector.n_permutations, n)
    )
    signs[0] = 1
    flat = (phases * tested).astype(np.complex64).reshape(n, -1).view(np.float32)

    def maps(chunk: slice) -> Array:
        sums = (signs[chunk] @ flat).view(np.complex64).reshape(-1, *phases.shape[1:])
        return np.abs(sums).mean(axis=1) * (2 / n) ** 0.5

    # On this scale, the square is chi-squared with 2 degrees of freedom.
    slices = chunks(len(signs), 2**21 / flat.shape[1])  # 8 MB of sums at a time
    threshold = np.sqrt(-2 * np.log(0.05))
    strength, maxima = strength_and_maxima(map(maps, slices), corrector, threshold)
    return outcome._replace(strength=strength, maxima=maxima[1:])


@entry_point
@fill_doc(TEST_OPTIONS)
def itc_significance(
    epochs: mne.BaseEpochs,
    freqs: ArrayLike | None = None,
    *,
    n_permutations: int = 2000,
    correction: SubjectCorrection = "fdr",
    alpha: float = 0.05,
    per_channel: bool = False,
    method: Method = "morlet",
    picks: Picks = None,
    tmin: float | None = None,
    tmax: float | None = None,
    decim: Decim = "auto",
    n_cycles: ArrayLike | None = None,
    window: float | None = None,
    time_bandwidth: float = 4.0,
    edges: Edges = "exclude",
    random_state: Seed = None,
    n_jobs: int | None = None,
    verbose: Verbose = None,
) -> ITCStatistics:
    """Test where the phase is consistent over trials.

    The null is a uniform phase, so no baseline is needed. Any evoked response is phase
    consistent; this does not show that an ongoing rhythm was reset.

    Parameters
    ----------
    %(epochs)s
    freqs : None | array-like
        Frequencies in Hz. None runs from the lowest that the epoch resolves to 45 Hz
        or the data's low-pass. One of which the window holds less than a cycle gets a
        warning, and NaN for its values.
    n_permutations : int
        For ``"max"``, ``"cluster"`` and ``"tfce"``, the number of surrogates in which
        the signs of random trials are flipped.
    %(correction alpha per_channel)s
    method : str
        ``"morlet"``, ``"multitaper"`` or ``"stft"``, as in :func:`compute_ersp`.
    %(picks tmin tmax decim n_cycles window time_bandwidth edges)s
    %(random_state n_jobs verbose)s

    Returns
    -------
    ITCStatistics
        The coherence and its unbiased form, with their p-values.

    Examples
    --------
    >>> import mne_erpdecode as erp
    >>> epochs = erp.simulation.simulate_erp(random_state=0)
    >>> bool(erp.itc_significance(epochs, [4, 6], n_cycles=2).mask.any())
    True
    """
    call = Call(itc_significance, locals())
    corrector = make_corrector(
        correction, alpha, n_permutations, random_state, is_parametric=True
    )
    spectrum = Spectrum(method, freqs, n_cycles, window, time_bandwidth, decim, edges)
    trials = Problem.read(
        epochs, uncropped_selection(call), None, purpose="test"
    ).trials
    n = len(trials)
    if n < 5:
        raise ValueError(f"Phase consistency needs at least 5 trials, got {n}.")
    if method != "multitaper":
        when = "unless method='multitaper'"
        warn_unused(itc_significance, when, time_bandwidth=time_bandwidth)
    if not corrector.permutes:
        when = f"with correction={correction!r}"
        warn_unused(itc_significance, when, n_permutations=n_permutations)
    else:
        warn_if_too_few_permutations(n_permutations, alpha)
        if (smallest_p := 2.0 ** (1 - n)) > alpha:
            warn(
                f"With {n} trials, no p-value can be below {smallest_p:.2g}. Add "
                "trials, or use correction='fdr'.",
                ValidityWarning,
            )
    info, step = trials.info, decimation(trials, decim)
    used_freqs, cycles, window = frequencies(trials, None, spectrum)
    source = computed_power(trials, used_freqs, cycles, step, spectrum)
    times = time_slice(source.times, tmin, tmax)
    tested = source.is_interior[:, times] & source.is_resolved
    check_size(
        4 * max(n, info["nchan"]) * source.is_interior.size,
        "The phases",
        "Raise decim, or test fewer freqs.",
    )
    if not source.is_interior[:, times].any():
        raise ValueError("All of these times lie at the epoch's edges. Choose others.")
    work = partial(_test_channel, source, times, corrector)
    signals = list(trials.data.swapaxes(0, 1))
    channels = run_tasks(work, signals, n_jobs, "Phase", prefer_threads=True)
    outcome = Outcome(*map(np.array, zip(*channels)))

    def as_tfr(data: Array, meaning: Meaning) -> mne.time_frequency.AverageTFR:
        data = np.where(source.is_resolved, data, np.nan)
        tfr = to_tfr(data, info, source.times[times], used_freqs, meaning, n, method)
        return attach_meaning(tfr, meaning, is_interior=tested)

    return ITCStatistics(
        info=info,
        itc=as_tfr(outcome.values, COHERENCE),
        ppc=as_tfr(outcome.offset, CONSISTENCY),
        p_uncorrected=np.where(tested, outcome.p, 1.0),
        p_corrected=correct_channels(outcome, tested, corrector, per_channel),
        tested=tested,
        settings={"decim": step, "freqs": used_freqs, "window": window}
        | ({} if window else {"n_cycles": cycles})
        | ({"sums_tapers": True} if method == "multitaper" else {}),
    )
