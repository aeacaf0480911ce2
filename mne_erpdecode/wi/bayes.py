"""Gaussian naive Bayes with equal priors."""

import numpy as np

from ..core.checks import Array
from .information import between_variance

VARIANCES = ("pooled", "class")


def precisions(means: Array, variances: Array, counts: Array, variance: str) -> Array:
    """Give the inverse variances that the classifier uses; 0 for a flat feature.

    Classes run along axis 0, and ``counts`` broadcasts against ``variances``.
    """
    floor = 1e-12 * (between_variance(means) + variances.mean(axis=0))
    if variance == "pooled":
        pooled = (counts * variances).sum(axis=0) / (counts - 1).sum(axis=0)
        unbiased = np.broadcast_to(pooled, variances.shape)
    else:
        unbiased = variances * counts / (counts - 1)
    return 1 / np.where(floor > 0, np.maximum(unbiased, floor), np.inf)


def log_likelihoods(values: Array, means: Array, precision: Array) -> Array:
    """Give (classes, trials, features) log densities of (trials, features)."""
    normaliser = np.log(np.where(precision > 0, precision, 1))
    return (normaliser - precision * (values - means) ** 2) / 2


def class_scores(values: Array, means: Array, precision: Array) -> Array:
    """Give (trials, classes) log densities, taking the features to be independent."""
    return log_likelihoods(values, means, precision).sum(axis=2).T


def saturation_point(terms: Array, y: Array) -> int:
    """Count the ranked features after which the joint information stops growing.

    Joint information is that of the training confusion matrix. ``terms`` is the
    output of :func:`log_likelihoods`.
    """
    n_classes = len(terms)
    one_hot = np.eye(n_classes)
    predicted = one_hot[terms.cumsum(axis=2).argmax(axis=0)]
    joint = np.einsum("nc,nfp->fcp", one_hot[y] / np.bincount(y), predicted) / n_classes
    independent = joint.sum(axis=1, keepdims=True) / n_classes
    ratio = np.where(joint > 0, joint, 1) / np.where(joint > 0, independent, 1)
    information = (joint * np.log2(ratio)).sum(axis=(1, 2))
    return int(np.argmax(information >= 0.98 * information.max() - 1e-12)) + 1
