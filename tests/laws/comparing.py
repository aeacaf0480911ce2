"""How the laws change an input, and compare two answers."""

import re
import warnings
from dataclasses import dataclass
from functools import cache

import mne
import numpy as np
import pandas as pd
import xarray as xr
from entry_points import Data, call, trials
from helpers import with_data

#: The factor between two units, which is exact in floating point.
FACTOR = 16.0
#: The seconds between two origins of time.
DELAY = 2.0


def in_other_order(epochs):
    epochs = epochs.reorder_channels(epochs.ch_names[3:] + epochs.ch_names[2::-1])
    epochs.events[:, 2] *= 7
    epochs.event_id = {k: 7 * code for k, code in epochs.event_id.items()}
    return epochs


def with_offsets(epochs):
    return with_data(epochs, epochs.get_data() + 1e-3 * np.arange(1, 9)[:, None])


def in_other_unit(epochs):
    return with_data(epochs, FACTOR * epochs.get_data())


def with_every_trial_twice(epochs):
    again = epochs.copy().set_eeg_reference("average")
    both = np.concatenate([epochs.get_data(), again.get_data()])
    events = np.r_[epochs.events, epochs.events + np.array([10**6, 0, 0])]
    table = pd.concat([epochs.metadata] * 2, ignore_index=True)
    return mne.EpochsArray(
        both, epochs.info, events, epochs.tmin, epochs.event_id, metadata=table
    )


def with_a_bad_channel(epochs):
    data = epochs.get_data()
    data[:, epochs.ch_names.index("P4")] = np.nan
    epochs = with_data(epochs, data)
    epochs.info["bads"] = ["P4"]
    return epochs


def without_that_channel(epochs):
    return epochs.drop_channels("P4")


class Noise(Data):
    """White noise, without the wave that all trials share otherwise."""

    def epochs(self, number=0, **options):
        epochs = trials(100 * self.seed + number, 0, **options)
        rng = np.random.default_rng([self.seed, number, 2])
        return with_data(epochs, rng.normal(0, 1e-6, epochs.get_data().shape))


class Repeated(Data):
    """The first subject is there twice."""

    def epochs(self, number=0, **options):
        return super().epochs(0 if number == 2 else number, **options)


@dataclass
class Shifted(Data):
    """The times and the baseline are later by ``delay``."""

    delay: float = 0.0

    @property
    def baseline(self):
        return -0.45 + self.delay, -0.2 + self.delay

    def epochs(self, number=0, **options):
        return super().epochs(number, **options).shift_time(self.delay)

    def waves(self, numbers):
        return [wave.shift_time(self.delay) for wave in Data().waves(numbers)]

    def cells(self, make):
        table = Data().cells(make)
        for wave in table["result"]:
            wave.shift_time(self.delay)
        return table

    def tested(self, numbers, **options):
        return super().tested(numbers, baseline=self.baseline, **options)


def maps(result):
    """Give a result's numbers with their labels, with the channels sorted by name."""
    if isinstance(result, pd.DataFrame | pd.Series):
        found = pd.DataFrame(result).select_dtypes("number").to_xarray()
    elif isinstance(result, mne.time_frequency.AverageTFR):
        places = {
            "channel": result.ch_names,
            "freq": result.freqs,
            "time": result.times,
        }
        found = xr.Dataset({"data": (tuple(places), result.data)}, places)
    elif hasattr(result, "to_xarray"):
        found = result.to_xarray()
    else:
        found = xr.Dataset({"value": xr.DataArray(result)})
    return found.sortby([d for d in found.dims if str(d).startswith("channel")])


def same(a, b):
    """Compare arrays or texts; numbers may differ by rounding, in any unit."""
    a, b = np.asarray(a), np.asarray(b)
    if a.shape != b.shape:
        return False
    if a.dtype.kind not in "fc" or b.dtype.kind not in "fc":
        return bool((a == b).all())
    size = np.abs(a[np.isfinite(a)]).max(initial=0)
    return np.allclose(a, b, 1e-4, 1e-5 * size, equal_nan=True)


def differ(a, b):
    """Name the entries that are not the same in two dicts, or Datasets' variables."""
    return sorted(
        key
        for key in {*a, *b}
        if key not in a or key not in b or not same(a[key], b[key])
    )


def assert_alike(expected, found):
    """Compare two Datasets, with their labels."""
    assert len(expected) > 0
    assert differ(expected.variables, found.variables) == []


@dataclass
class Heard:
    """A call's result or its refusal, and its warnings."""

    result: object
    refusal: str | None
    warnings: list

    def said(self, category=Warning):
        """Join the warnings of one class."""
        return " ".join(
            str(w.message) for w in self.warnings if issubclass(w.category, category)
        )


def hearing(function, *args, **kwargs):
    result = refusal = None
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", RuntimeWarning)
        try:
            result = function(*args, **kwargs)
        except (TypeError, ValueError) as error:
            refusal = str(error)
    return Heard(result, refusal, caught)


def names_argument(message, argument):
    return re.search(rf"\b{argument}\b", message) is not None


@cache
def usual(name):
    return call(name)
