"""The table of methods, from which the command line and the tests take their lists.

This is plain data, and names code by its public name, so that ``--help`` imports none.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Literal

Kind = Literal["time_course", "classifier", "time_frequency", "terms"]


@dataclass(frozen=True)
class Method:
    """All that a study needs to know of an analysis.

    A study calls ``function`` with a recording's epochs as the first argument. Every
    other argument is optional, and is passed only if the function has one of that name:
    ``y``, ``conditions``, ``groups``, ``picks``, ``cv`` (fewer folds, if there are too
    few trials), ``confounds``, ``exchange``, ``n_permutations``, ``random_state`` and
    ``n_jobs``. The user sets any further ones with ``--option``.

    The result is a storable ``MapResult``, or a ``Terms`` of such. If it has
    ``classes``, the table and the report name them. The rest depends on ``kind``:

    - ``"time_course"``: the map's last axis is time, and the table gives its peak.
      Nothing else is needed, not even a test. A tested result also has corrected
      ``p_values``, a ``mask``, and the name of its ``correction`` in ``settings``.
    - ``"classifier"``: the result is a ``Decoding``. A function that takes ``tmin`` is
      given 0, so that it decodes the time after the event.
    - ``"time_frequency"``: the result is a tested map, with ``mask`` and
      ``p_corrected``, and the table gives the share of significant points.
      ``--n-permutations`` does not apply, because so many points need far more
      permutations than a score does.
    - ``"terms"``: the function takes a ``formula``, and the result is a ``Terms``.
      Each term has ``betas``, ``statistic``, ``mask`` and ``p_corrected``, and gets a
      row in the table.
    """

    title: str  #: The heading in the report.
    function: str  #: The public name of the entry point.
    kind: Kind = "time_course"
    #: The arguments for which a study differs from the entry point's defaults. Any
    #: ``bands``, as ``{name: [low, high]}``, are cut to the frequencies in the data.
    defaults: Mapping[str, object] = field(default_factory=dict)
    #: The public name of a classifier to pass as ``estimator``.
    estimator: str | None = None
    #: The defaults that change for a continuous target. None means that the method
    #: needs classes, and an empty mapping that it runs as it is.
    regression: Mapping[str, object] | None = None
    #: What a significant result shows, to follow "Evidence that". It may contain
    #: ``{conditions}`` and ``{term}``. None says that the classes can be told apart,
    #: that the target can be predicted or, without either, that there is an effect.
    claim: str | None = None
    #: The name of its test in the table, unless the result's settings have a ``test``.
    test: str = "label permutation"
    #: Whether a study repeats it on the eye channels alone, as a control.
    eye_control: bool = False
    #: For ``"terms"``: the one term to report, which compares the conditions. The study
    #: then adds ``--confounds`` to the formula. None reports all of ``--formula``.
    term: str | None = None
    #: For ``"classifier"``: whether it takes ``{name: epochs}`` of all subjects at
    #: once. Its result then holds each subject's ``Decoding`` in ``results``. If it has
    #: a method ``align``, new epochs pass through that before they are predicted.
    joint: bool = False
    #: For a result without channels: the measures that say where on the scalp, or when,
    #: its effect lies. A study tests and draws those that the result has.
    locating_measures: tuple[str, ...] = ("patterns",)

    @property
    def needs_formula(self) -> bool:
        """Whether the user has to give ``--formula``."""
        return self.kind == "terms" and self.term is None

    @property
    def follows_n_permutations(self) -> bool:
        """Whether ``--n-permutations`` applies."""
        return self.kind != "time_frequency"


_PERMUTED = {"n_permutations": 100}
_WINDOWS = {"window": 0.04, "step": 0.02}
_SLIDING = {**_WINDOWS, "estimator": "lda", "n_repeats": 1, "n_permutations": 1000}
_RIDGE = {"estimator": "ridge"}

METHODS = {
    "wi": Method(
        "Wavelet-Information",
        "decode_wi",
        "classifier",
        {"scoring": "balanced_accuracy", "n_permutations": 100},
        eye_control=True,
        locating_measures=("selection_rate",),
    ),
    "ersp": Method(
        "ERSP",
        "ersp_significance",
        "time_frequency",
        {"test": "shift", "n_permutations": 5000},
        regression={},
        claim="power changes",
    ),
    "ersp_difference": Method(
        "ERSP difference",
        "compare_ersp",
        "time_frequency",
        {"correction": "cluster", "n_permutations": 1000},
        claim="power differs between {conditions}",
    ),
    "lmm": Method(
        "Wavelet LMM", "decode_lmm", "classifier", _PERMUTED, eye_control=True
    ),
    "kronecker": Method(
        "Kronecker LDA",
        "decode",
        "classifier",
        _PERMUTED,
        estimator="KroneckerLDA",
        eye_control=True,
    ),
    "microstates": Method(
        "Microstates",
        "decode_microstates",
        "classifier",
        eye_control=True,
        locating_measures=("patterns", "evidence"),
    ),
    "sliding": Method(
        "Sliding window",
        "decode_sliding",
        "time_course",
        _SLIDING,
        regression=_RIDGE,
        eye_control=True,
    ),
    "searchlight": Method(
        "Searchlight",
        "decode_sliding",
        "time_course",
        {**_SLIDING, "mode": "searchlight", "n_permutations": 200},
        regression=_RIDGE,
    ),
    "rdm": Method("Dissimilarity", "compute_rdm", "time_course", _WINDOWS),
    "erp": Method(
        "ERP",
        "regress",
        "terms",
        {"formula": "condition", "n_permutations": 500},
        claim="the ERPs of {conditions} differ",
        test="score",
        term="condition",
    ),
    "regress": Method(
        "Regression",
        "regress",
        "terms",
        {"n_permutations": 500},
        regression={},
        claim="the signal depends on {term}",
        test="score",
    ),
    "across": Method(
        "Across subjects",
        "decode_across",
        "classifier",
        _PERMUTED,
        estimator="KroneckerLDA",
        claim="{conditions} can be told apart in an unseen recording",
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
        eye_control=True,
    ),
    "itc": Method(
        "Phase consistency",
        "itc_significance",
        "time_frequency",
        {"method": "stft"},
        regression={},
        claim="the phase is consistent over trials",
        test="Rayleigh",
    ),
}

DEFAULT_METHODS = ("kronecker", "sliding")
#: The method that ``--formula`` runs if none is named.
FORMULA_METHOD = "regress"
#: The method that ``inspect`` suggests for a recording with a single kind of event.
ONE_CONDITION_METHOD = "ersp"
#: The demo's methods. Their options are chosen for speed, and suit no real study.
DEMO_OPTIONS: dict[str, dict[str, object]] = {
    "wi": {"n_permutations": 39},
    "ersp": {
        "freqs": [6, 10, 14, 18, 22, 26],
        "decim": 4,
        "n_permutations": 1000,
        "per_channel": True,
    },
    "lmm": {"n_permutations": 0},
    "kronecker": {"n_permutations": 0},
    "microstates": {"n_maps": 4, "latencies": "top", "n_splits": 2},
    "sliding": {"n_permutations": 99},
}
