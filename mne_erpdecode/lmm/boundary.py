"""The guard against an effect that lies where the paper's coefficients do not reach."""

import numpy as np
from scipy.stats import beta

from ..core.checks import Array, warn
from ..core.linalg import along_time, class_means
from ..exceptions import ValidityWarning

#: The chance of a warning where the classes do not differ.
_FALSE_ALARM_RATE = 1e-4


def warn_if_effect_is_dropped(data: Array, y: Array, kept: Array, whole: Array) -> None:
    """Warn if the classes clearly differ in a row of ``whole`` that ``kept`` lacks."""
    is_dropped = ((whole @ kept.T) ** 2).sum(axis=1) < 0.5
    coefs = along_time(data, whole.T)
    total = coefs.var(axis=0)
    between = class_means(coefs, y)[y].var(axis=0)
    explained = between / np.where(total > 0, total, 1)
    at_ends, n_classes = explained[:, is_dropped], y.max() + 1
    p = beta.sf(at_ends.max(), (n_classes - 1) / 2, (len(y) - n_classes) / 2)
    # The tail of a wave that is well seen further inside is no cause to warn.
    channel = between[at_ends.max(axis=1).argmax()]
    relative = at_ends.max() / (explained.max() or 1)
    share = channel[is_dropped].sum() / (channel.sum() or 1)
    is_mostly_there = min(relative, share) > 1 / 3 and max(relative, share) > 1 / 2
    if (relative == 1 or is_mostly_there) and p * at_ends.size < _FALSE_ALARM_RATE:
        warn(
            "The classes differ at an end of the window. For 0.8 s at 256 Hz, the "
            "model follows its paper and leaves out the wavelet coefficients there. "
            "Pass boundary='keep' to use the whole window.",
            ValidityWarning,
        )
