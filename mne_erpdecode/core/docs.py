"""Parameter documentation that several public objects share."""

import re
import textwrap
from collections.abc import Callable
from typing import TypeVar

T = TypeVar("T")

_SHARED = """
epochs : mne.Epochs
    The trials, preloaded or not. They are never modified.
y : None | str | array-like
    The labels. None takes the events' names, a string names a metadata column, and
    anything else gives one value per epoch. Trials with a missing value are left
    out, with a warning.
conditions : None | list | dict
    The classes and their order; the last is the positive class. A list of MNE
    selectors (event names, ``/`` tags, metadata queries), or a dict from class name
    to one or more selectors. With ``y``, the selectors are values of ``y``. None
    takes all events in code order, or the sorted values of ``y``.
picks : None | str | array-like
    Channels, as in MNE. None picks the good data channels.
tmin : None | float
    Start of the analysed window in seconds. None is the first sample.
tmax : None | float
    End of the analysed window in seconds, included. None is the last sample.
cv : int | str | object
    A number of stratified, shuffled folds, ``"loo"`` for leave-one-out, a
    scikit-learn splitter, or a list of (train, test) indices. With ``groups``, the
    first two keep each group whole.
n_repeats : int
    How often the folds are drawn anew. The score is the mean over the repeats, and is
    steadier. If the folds are not random, there is one pass.
groups : None | str | array-like
    Blocks, runs or sessions: a metadata column or one value per epoch. Labels are
    permuted within groups, or between whole groups if each holds a single label.
confounds : None | str | list of str | pandas.DataFrame | array-like
    What else could explain an effect: metadata columns, or one row per epoch. Their
    part of the data is removed by a fit in each training fold, and permuted labels keep
    their relation to them. See :ref:`confounds`.
test_epochs : None | mne.Epochs
    Other trials to test on, after training on all of ``epochs``; ``cv`` is unused. It
    is their labels that are permuted.
test_y : None | str | array-like
    Their labels, if not found the same way as ``y``.
test_conditions : None | list | dict
    Their conditions, if named otherwise; matched to the classes in order, or by
    name if it is a dict of them. Without ``test_epochs``, this and ``test_y``
    select the test trials from ``epochs``.
test_groups : None | str | array-like
    Their blocks or runs, if not in the metadata column that ``groups`` names.
scoring : str | callable
    ``"accuracy"``, ``"balanced_accuracy"``, ``"roc_auc"``, ``"peirce"``,
    ``"fisher_z"`` or a scikit-learn scorer. The score is the mean over folds; if a
    test fold lacks a class, as in leave-one-out, predictions are pooled first.
n_permutations : int
    Number of label permutations for the p-value. 0 runs no test.
exchange : str
    How the permutation test exchanges labels, within ``groups``. ``"free"`` shuffles
    them. ``"shift"`` turns them circularly, in the order of recording; use it if they
    change slowly, as with learning, fatigue, or blocks inside runs.
alpha : float
    The significance level.
keep_trials : bool
    Whether the result keeps each trial's out-of-fold ``decision``.
random_state : None | int | numpy.random.Generator
    Seed of every random choice. One seed gives one result for any ``n_jobs``.
n_jobs : None | int
    Number of joblib workers. None follows ``joblib.parallel_config``.
verbose : None | bool | str
    MNE's log level during the call. False hides the progress bar.
info : None | mne.Info
    Sampling rate and channels of array input, whose first sample is taken as 0 s.
    Epochs bring their own.
X : mne.Epochs | array-like
    Epochs, a list of Epochs, or an (epochs, channels, times) array.
times : None | float | list
    Times in seconds, or (start, stop) pairs to average over. None picks five
    instants at which the effect, or a decoder's score, is strongest: among the
    significant times, if there are enough.
fmin : None | float
    Lower end of the band in Hz, for time-frequency data. With ``fmax`` also None,
    the band is 2 Hz either side of the frequency with most significant points.
fmax : None | float
    Upper end of the band in Hz.
ch_type : None | str
    The channel type to draw. None draws each one present.
vlim : tuple
    The (low, high) limits of the colour scale, in the unit of the colour bar. Each is
    a number, a function of the values, or None for the default.
cmap : None | str | matplotlib.colors.Colormap
    The colours. None is red and blue about the value without an effect, or else red.
**options : dict
    Further options of ``mne.Evoked.plot_topomap``, by name: ``average``, ``border``,
    ``cbar_fmt``, ``cnorm``, ``colorbar``, ``contours``, ``extrapolate``,
    ``image_interp``, ``mask_params``, ``ncols``, ``nrows``, ``outlines``, ``res``,
    ``sensors``, ``show_names``, ``size`` and ``sphere``. Unless you give
    ``extrapolate``, the scalp stays blank far from any sensor.
measure : None | str
    Which part of the result, as for :func:`group_statistics`.
axes : None | matplotlib.axes.Axes | list
    Where to draw: one Axes for each panel, and perhaps one more for the colour bar. A
    single Axes is divided among the panels. None opens a new figure.
show : bool
    Whether to show a new figure. One that holds ``axes`` is left for you to show.
"""


def _entries(text: str) -> dict[str, str]:
    blocks = re.split(r"\n(?=\S)", text.strip())
    return {block.split(" :")[0].lstrip("*"): block for block in blocks}


def fill_doc(extra: str = "") -> Callable[[T], T]:
    """Expand docstring lines such as ``%(picks tmin)s`` into those entries.

    ``extra`` holds more numpydoc entries, which win over the shared ones.
    """
    entries = _entries(_SHARED) | _entries(extra)

    def expand(match: re.Match[str]) -> str:
        text = "\n".join(entries[name] for name in match[2].split())
        return textwrap.indent(text, match[1])

    def decorate(target: T) -> T:
        target.__doc__ = re.sub(
            r"^( *)%\(([\w ]+)\)s$", expand, target.__doc__ or "", flags=re.M
        )
        return target

    return decorate
