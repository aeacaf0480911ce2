"""The sentences of a methods text that describe the model's preprocessing."""

import pywt

from .basis import kept_levels
from .features import WaveletFisherFeatures
from .ridge import trials_needed

_FAMILIES = {"sym": "symlet", "coif": "coiflet", "dmey": "discrete Meyer"}


def features_text(features: WaveletFisherFeatures, fewest: float, most: float) -> str:
    """Describe the preprocessing of training sets of ``fewest`` to ``most`` trials."""
    text = _wavelets_text(features)
    if features.info_["nchan"] > 1:
        text += f" {_filters_text(features, fewest, most)}"
    if features.whiten:
        text += " The features were whitened with their shrunk within-class covariance."
    return text


def _wavelets_text(features: WaveletFisherFeatures) -> str:
    sfreq, wavelet = features.info_["sfreq"], pywt.Wavelet(features.wavelet)
    family = _FAMILIES.get(wavelet.short_family_name, wavelet.family_name)
    noun = "coefficient" if features.n_coefs_ == 1 else "coefficients"
    text = (
        f"Each channel was described by {features.n_coefs_} {noun} of the "
        f"{wavelet.dec_len}-tap {family} wavelet"
    )
    if (finest := kept_levels(sfreq, features.fmax)[-1]) > 1:
        text += f", from the scales below {sfreq / 2**finest:.3g} Hz"
    if features._drops_boundary():
        return f"{text}; coefficients at the ends of the window were left out."
    return f"{text}, which covered the whole window."


def _filters_text(features: WaveletFisherFeatures, fewest: float, most: float) -> str:
    text = (
        "The channels were combined by the leading Fisher filters that held "
        f"{features._filter_share():.0%} of the discriminant power in each training set"
    )
    needed = trials_needed(
        len(features.eigenvalues_), len(features.classes_), features.n_coefs_
    )
    if most < needed:
        return f"{text}; with so few trials for the channels, they were regularised."
    if fewest < needed:
        return f"{text}; they were regularised if it had fewer than {needed} trials."
    return f"{text}."
