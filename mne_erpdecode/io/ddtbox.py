"""Reading DDTBOX's MATLAB files."""

from __future__ import annotations

from pathlib import Path
from typing import Literal

import h5py
import mne
import numpy as np
import pandas as pd
from scipy.io import loadmat

from ..core.checks import Array, check_option, check_positive, warn
from ..results.storage import FileName

_UNITS = {"uV": 1e-6, "mV": 1e-3, "V": 1.0}


def _read_cells(fname: FileName, variable: str) -> Array | None:
    """Read a cell array with every dimension intact, or None if it is not there.

    A reader that squeezes, such as pymatreader, cannot tell two runs of one
    condition from one run of two.
    """
    path = Path(fname).expanduser()
    if not path.is_file():
        raise FileNotFoundError(f"There is no file {path}.")
    try:
        if h5py.is_hdf5(path):
            with h5py.File(path, "r") as file:
                return _from_hdf5(file[variable]) if variable in file else None
        cells = loadmat(path, variable_names=[variable]).get(variable)
        return cells["data"] if cells is not None and cells.dtype.names else cells
    except Exception as error:  # both readers fail in many ways on a wrong file
        raise ValueError(f"{path} is not a MATLAB file, or it is damaged.") from error


def _in_one_cell(values: Array) -> Array:
    cells = np.empty((1, 1), dtype=object)
    cells[0, 0] = values
    return cells


def _from_hdf5(stored: h5py.Dataset | h5py.Group) -> Array:
    """Read cells, or a struct's ``data``, from version 7.3, which transposes them."""
    is_struct = isinstance(stored, h5py.Group)
    cells = (stored["data"] if is_struct else stored)[()].T
    if cells.dtype != object:
        return _in_one_cell(cells) if is_struct else cells
    for index in np.ndindex(cells.shape):
        cell = stored.file[cells[index]]
        cells[index] = np.empty(0) if "MATLAB_empty" in cell.attrs else cell[()].T
    return cells


def read_ddtbox(
    fname: FileName,
    *,
    sfreq: float,
    tmin: float = 0.0,
    ch_names: list[str] | None = None,
    conditions: list[str] | None = None,
    labels_fname: FileName | None = None,
    unit: Literal["uV", "mV", "V"] = "uV",
    channels_first: bool | None = None,
) -> mne.EpochsArray:
    """Read data that were prepared for DDTBOX.

    Parameters
    ----------
    fname : path-like
        A MAT file, version 5 to 7.3, holding
        ``eeg_sorted_cond{run, condition}(time, channel, epoch)``, or the older
        ``eeg_sorted_cond(run, condition).data``.
    sfreq : float
        The sampling rate in Hz, which the file does not hold.
    tmin : float
        Time of the first sample in seconds: -0.1 if the event is 100 ms into the epoch.
    ch_names : None | list of str
        The EEG channels' names. None numbers them from 1.
    conditions : None | list of str
        The conditions' names. None gives ``condition1``, ``condition2``, ...
    labels_fname : None | path-like
        A MAT file holding ``SVR_labels{run, condition}``, or for a single cell of data
        several sets of labels, as cells or as the columns of ``SVR_matrix``. None looks
        in ``fname``.
    unit : str
        The unit of the stored values: ``"uV"``, ``"mV"`` or ``"V"``.
    channels_first : None | bool
        Whether the cells are (channel, time, epoch). None takes them so, with a
        warning, only if no other order fits ``ch_names``.

    Returns
    -------
    mne.Epochs
        Ordered by run and then by condition, with the metadata columns ``run`` (from
        1), ``condition`` and, if there are regression labels, ``label``; further sets
        are ``label2``, ``label3``, ...
    """
    check_option("unit", unit, _UNITS)
    cells = _read_cells(fname, "eeg_sorted_cond")
    if cells is None or cells.dtype != object or cells.ndim != 2:
        raise ValueError(
            f"{fname} holds no cell array eeg_sorted_cond{{run, condition}}. Pass the "
            "file of sorted data that DDTBOX itself reads."
        )
    names = conditions or [f"condition{i + 1}" for i in range(cells.shape[1])]
    if len(set(names)) != cells.shape[1] or len(names) != cells.shape[1]:
        raise ValueError(
            f"conditions must be {cells.shape[1]} distinct names: {names}."
        )
    filled = [index for index in np.ndindex(cells.shape) if cells[index].size]
    # MATLAB drops the last dimension of a cell with one epoch.
    blocks = [np.atleast_3d(cells[index]).T for index in filled]
    if len(shapes := {block.shape[1:] for block in blocks}) != 1:
        raise ValueError(
            "All cells of eeg_sorted_cond must have the same (channels, times), got "
            f"{sorted(shapes)}."
        )
    data, counts = np.concatenate(blocks), [len(block) for block in blocks]
    if channels_first is None and data.shape[1] != len(ch_names or []) == data.shape[2]:
        channels_first = True
        warn(
            "The cells were read as (channel, time, epoch), which alone fits ch_names. "
            "Pass channels_first=True to confirm it."
        )
    data = data.swapaxes(1, 2) if channels_first else data
    if ch_names is None:
        ch_names = [str(i + 1) for i in range(data.shape[1])]
    if len(ch_names) != data.shape[1]:
        raise ValueError(
            f"ch_names has {len(ch_names)} names but the data have {data.shape[1]} "
            "channels."
        )
    if abs(tmin) > max(10 * data.shape[2] / check_positive("sfreq", sfreq), 5):
        raise ValueError(f"tmin={tmin} is far outside the epoch. Give it in seconds.")
    run, condition = np.repeat(filled, counts, axis=0).T
    metadata = pd.DataFrame({"run": run + 1, "condition": np.array(names)[condition]})
    labels = _read_cells(labels_fname or fname, "SVR_labels")
    if labels is None:
        labels = _read_cells(labels_fname or fname, "SVR_matrix")
    if labels is not None or labels_fname is not None:
        for i, label_set in enumerate(_label_sets(labels, cells.shape), 1):
            column = "label" if i == 1 else f"label{i}"
            metadata[column] = _labels(label_set, filled, counts)
    onsets = np.arange(len(data)) * data.shape[2]
    return mne.EpochsArray(
        data.astype(float) * _UNITS[unit],
        mne.create_info(list(ch_names), sfreq, "eeg"),
        events=np.c_[onsets, np.zeros_like(onsets), condition + 1],
        event_id={names[i]: i + 1 for i in sorted(set(condition.tolist()))},
        tmin=tmin,
        metadata=metadata,
        verbose=False,
    )


def _label_sets(cells: Array | None, shape: tuple[int, ...]) -> list[Array]:
    """Give each set of regression labels as cells shaped like the data's."""
    if cells is not None and cells.dtype == object and cells.shape == shape:
        return [cells]
    if cells is not None and shape == (1, 1):
        sets = cells.ravel("F") if cells.dtype == object else cells.T
        return [_in_one_cell(values) for values in sets]
    raise ValueError(
        f"Expected a cell array SVR_labels of {shape} runs and conditions, like "
        "eeg_sorted_cond. Check labels_fname."
    )


def _labels(cells: Array, filled: list[tuple[int, ...]], counts: list[int]) -> Array:
    """Line up the regression labels; a cell without any gives missing values."""
    labels = []
    for (run, condition), count in zip(filled, counts):
        values = np.ravel(cells[run, condition]).astype(float)
        if len(values) not in (0, count):
            raise ValueError(
                f"SVR_labels{{{run + 1}, {condition + 1}}} has {len(values)} values "
                f"for {count} epochs."
            )
        labels.append(values if len(values) else np.full(count, np.nan))
    return np.concatenate(labels)
