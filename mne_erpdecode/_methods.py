"""The table of methods, from which the command line and the tests take their lists.

This is plain data, and names code by its public name, so that ``--help`` imports none.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Literal

Kind = Literal["classifier", "time_course", "power", "terms"]


@dataclass(frozen=True)
class Method:
    """An entry point, and how a study runs it.

    Its ``kind`` says what it gives:

    - ``"classifier"``: a ``Decoding`` of the time after the event.
    - ``"time_course"``: scores over the whole epoch, perhaps one course per channel.
      The result has ``_measure``, ``classes`` and, if it is tested, ``p_values``.
    - ``"power"``: a tested time-frequency map, with ``mask``, ``tested`` and
      ``p_corrected``. ``--n-permutations`` leaves it alone, as its many points need
      far more permutations than a score does.
    - ``"terms"``: a mapping of tested maps, each of which gets its own row.
    """

    title: str
    function: str  #: the entry point's public name
    kind: Kind
    #: Where a study's arguments differ from the entry point's defaults.
    defaults: Mapping[str, object] = field(default_factory=dict)
    #: The public name of a classifier to pass as ``estimator``.
    estimator: str | None = None
    #: The defaults that change for a continuous target; None if it needs classes.
    regression: Mapping[str, object] | None = None
    #: Whether it gives one score or one course that the eye channels can give too.
    eye_control: bool = True
    #: Whether it takes all subjects at once, and so runs after their own jobs.
    joint: bool = False


_WINDOWS = {"window": 0.04, "step": 0.02}
_SLIDING = {**_WINDOWS, "estimator": "lda", "n_repeats": 1, "n_permutations": 1000}
_RIDGE = {"estimator": "ridge"}

METHODS = {
    "wi": Method(
        "Wavelet-Information",
        "decode_wi",
        "classifier",
        {"scoring": "balanced_accuracy", "n_permutations": 100},
    ),
    "ersp": Method(
        "ERSP",
        "ersp_significance",
        "power",
        {"test": "shift", "n_permutations": 5000},
        regression={},
        eye_control=False,
    ),
    "ersp_difference": Method(
        "ERSP difference",
        "compare_ersp",
        "power",
        {"correction": "cluster", "n_permutations": 1000},
        eye_control=False,
    ),
    "lmm": Method("Wavelet LMM", "decode_lmm", "classifier", {"n_permutations": 100}),
    "kronecker": Method(
        "Kronecker LDA", "decode", "classifier", {"n_permutations": 100}, "KroneckerLDA"
    ),
    "microstates": Method("Microstates", "decode_microstates", "classifier"),
    "sliding": Method(
        "Sliding window", "decode_sliding", "time_course", _SLIDING, regression=_RIDGE
    ),
    "searchlight": Method(
        "Searchlight",
        "decode_sliding",
        "time_course",
        {**_SLIDING, "mode": "searchlight", "n_permutations": 200},
        regression=_RIDGE,
        eye_control=False,
    ),
    "rdm": Method(
        "Dissimilarity", "compute_rdm", "time_course", _WINDOWS, eye_control=False
    ),
    "erp": Method(
        "ERP",
        "regress",
        "terms",
        {"formula": "condition", "n_permutations": 500},
        eye_control=False,
    ),
    "regress": Method(
        "Regression",
        "regress",
        "terms",
        {"n_permutations": 500},
        regression={},
        eye_control=False,
    ),
    "across": Method(
        "Across subjects",
        "decode_across",
        "classifier",
        {"n_permutations": 100},
        "KroneckerLDA",
        eye_control=False,
        joint=True,
    ),
    "power": Method(
        "Band power",
        "decode_power",
        "time_course",
        {
            "bands": {"theta": [4, 8], "alpha": [8, 13], "beta": [13, 30]},
            "window": 0.25,
            "step": 0.125,
            "n_permutations": 200,
        },
        regression={"regression": True},
    ),
    "itc": Method(
        "Phase consistency",
        "itc_significance",
        "power",
        {"method": "stft"},
        regression={},
        eye_control=False,
    ),
}

DEFAULT_METHODS = ("kronecker", "sliding")
