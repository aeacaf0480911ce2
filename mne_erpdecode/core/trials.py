"""MNE objects to arrays: channels, time window and finite values."""

import re
from dataclasses import dataclass

import mne
import numpy as np

from .advice import is_on_command_line, setting
from .checks import Array, warn
from .maps import map_info
from .spectra import power_of
from .types import Picks, SingleTrials


@dataclass
class Trials:
    """Single trials with what is needed to turn results back into MNE objects."""

    data: Array  #: (trials, channels, times), or (trials, channels, freqs, times)
    info: mne.Info
    times: Array
    freqs: Array | None = None

    def __len__(self) -> int:
        return len(self.data)

    def __getitem__(self, rows: Array | slice) -> "Trials":
        return Trials(self.data[rows], self.info, self.times, self.freqs)


def is_tfr(inst: object) -> bool:
    """Tell whether ``inst`` holds single-trial time-frequency data."""
    return isinstance(inst, mne.time_frequency.EpochsTFR)


def load(inst: SingleTrials, *, allow_tfr: bool = False) -> SingleTrials:
    """Return the epochs in memory with rejection applied, leaving the input alone."""
    if not (isinstance(inst, mne.BaseEpochs) or (allow_tfr and is_tfr(inst))):
        raise TypeError(_wrong_type(inst, allow_tfr))
    if not inst.preload:
        inst = inst.copy().load_data()
    if len(inst) == 0:
        raise ValueError(
            "There are no epochs left. See epochs.drop_log and relax the rejection."
        )
    return inst


def _wrong_type(inst: object, allow_tfr: bool) -> str:
    if isinstance(inst, mne.io.BaseRaw):
        remedy = "Cut the recording into trials with mne.Epochs(raw, events, ...)."
    elif isinstance(inst, mne.Evoked | mne.time_frequency.AverageTFR):
        remedy = "An average has no single trials: pass the Epochs it was made from."
    elif is_tfr(inst):
        remedy = "Pass the Epochs, or use decode_sliding for time-frequency data."
    elif isinstance(inst, mne.time_frequency.EpochsSpectrum):
        remedy = "Pass the Epochs, or use decode_sliding for spectra."
    else:
        remedy = (
            "Wrap an array in mne.EpochsArray, or read a file with mne.read_epochs."
        )
    wanted = "mne.Epochs or EpochsTFR" if allow_tfr else "mne.Epochs"
    return f"Expected {wanted}, got {type(inst).__name__}. {remedy}"


def pick_indices(info: mne.Info, picks: Picks) -> Array:
    """Resolve ``picks`` as MNE does; None gives the good data channels."""
    probe = mne.EvokedArray(np.zeros((info["nchan"], 1)), map_info(info), verbose=False)
    probe.info["bads"] = info["bads"]
    try:
        probe.pick("data" if picks is None else picks, exclude="bads", verbose=False)
    except ValueError as error:
        if picks is not None:
            raise ValueError(re.sub(r"np\.str_\((.*?)\)", r"\1", str(error))) from None
        raise ValueError(
            "There are no good data channels, only channels that are bad or of type "
            f"{sorted(set(info.get_channel_types()))}. Name some with picks=, or "
            "correct their types with set_channel_types."
        ) from error
    unwanted = ("stim", "ref_meg") if picks is None or isinstance(picks, str) else ()
    names = [
        name
        for name, kind in zip(probe.ch_names, probe.get_channel_types())
        if kind not in unwanted or kind == picks
    ]
    return np.array([info["ch_names"].index(name) for name in names], dtype=int)


def time_slice(
    times: Array, tmin: float | None, tmax: float | None, what: str = "tmin/tmax"
) -> slice:
    """Give the samples from ``tmin`` to ``tmax``, each rounded to the nearest."""
    start = times[0] if tmin is None else tmin
    stop = times[-1] if tmax is None else tmax
    step = times[1] - times[0] if len(times) > 1 else 1e-6
    span = f"the data span {times[0]:g} to {times[-1]:g} s"
    inside = np.flatnonzero((times > start - step / 2) & (times <= stop + step / 2))
    if not len(inside) or max(abs(start), abs(stop)) > 5 * max(abs(times).max(), 1):
        raise ValueError(
            f"{what} asks for {start:g} to {stop:g}, but {span}. Give times in "
            "seconds, not ms, and the earlier one first."
        )
    if start < times[0] - 2.5 * step or stop > times[-1] + 2.5 * step:
        warn(f"{what} asks for {start:g} to {stop:g} s, but {span}; using the overlap.")
    return slice(inside[0], inside[-1] + 1)


def band_rows(freqs: Array, fmin: float | None, fmax: float | None) -> Array:
    """Give the frequencies from ``fmin`` to ``fmax``, both included."""
    low, high = fmin or 0, np.inf if fmax is None else fmax
    rows = np.flatnonzero((freqs >= low - 1e-9) & (freqs <= high + 1e-9))
    if not len(rows):
        raise ValueError(
            f"There is no frequency from fmin={fmin} to fmax={fmax}. Choose from "
            f"{freqs.min():g} to {freqs.max():g} Hz."
        )
    return rows


def check_finite(data: Array, names: list[str], rows: Array | None = None) -> None:
    """Raise if there is a NaN or infinity, naming the first epoch and channel."""
    finite = np.isfinite(data.sum(axis=tuple(range(2, data.ndim))))
    if not finite.all():
        row, channel = np.argwhere(~finite)[0]
        bads = setting("bads") if is_on_command_line() else "info['bads']"
        raise ValueError(
            f"Epoch {row if rows is None else rows[row]}, channel {names[channel]!r} "
            f"holds NaN or infinity. Drop the epoch, or add the channel to {bads}."
        )


def extract(
    inst: SingleTrials,
    picks: Picks = None,
    tmin: float | None = None,
    tmax: float | None = None,
    rows: Array | None = None,
) -> Trials:
    """Take read-only trials from loaded Epochs, or power from an EpochsTFR."""
    channels = pick_indices(inst.info, picks)
    window = time_slice(inst.times, tmin, tmax)
    data = (inst.data if is_tfr(inst) else inst.get_data(copy=False))[..., window]
    rows = np.arange(len(data)) if rows is None else rows
    has_all_channels = np.array_equal(channels, np.arange(data.shape[1]))
    if not has_all_channels or len(rows) < len(data):
        data = data[np.ix_(rows, channels)]
    freqs = None
    if is_tfr(inst):
        data, freqs = power_of(data, inst.weights), np.array(inst.freqs)
    elif np.iscomplexobj(data):
        raise TypeError("The epochs are complex. Pass their real part or envelope.")
    data = np.asarray(data, dtype=float).view()
    data.flags.writeable = False
    info = map_info(inst.info, channels, field=True)
    check_finite(data, info["ch_names"], rows)
    return Trials(data, info, np.array(inst.times[window]), freqs)


def channel_types(info: mne.Info) -> Array:
    """Give each channel's type."""
    return np.array(info.get_channel_types())


def sensor_positions(info: mne.Info) -> Array:
    """Give the (channels, 3) positions."""
    return np.array([channel["loc"][:3] for channel in info["chs"]])


def is_placed(positions: Array) -> Array:
    """Tell which positions are known; MNE leaves the others NaN or zero."""
    return np.isfinite(positions).all(axis=1) & np.any(positions, axis=1)


def type_scales(data: Array, types: Array) -> Array:
    """Give each channel the root-mean-square fluctuation of its channel type."""
    # Differences between trials ignore offsets, and are exactly zero for flat channels.
    power = np.zeros(len(types))
    for start in range(0, len(data) - 1, 64):
        change = np.diff(data[start : start + 65], axis=0)
        change = change.reshape(len(change), len(types), -1)
        power += np.einsum("nct,nct->c", change, change)
    power /= 2 * max(len(data) - 1, 1) * data[0, 0].size
    scales = np.ones(len(types))
    for kind in np.unique(types):
        scales[types == kind] = np.sqrt(power[types == kind].mean()) or 1.0
    return scales
