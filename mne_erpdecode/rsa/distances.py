"""Dissimilarities between all classes at once, for many windows at once.

Patterns are shaped (trials, windows, channels), and matrices (windows, classes,
classes). ``precisions`` holds each fold's inverse noise covariance.
"""

from collections.abc import Callable, Sequence

import numpy as np

from ..core.checks import Array
from ..core.parallel import chunks
from .means import ClassFolds, ClassSums, squared_distances

Distance = Callable[[Array, ClassFolds, Sequence[Array]], Array]


def _products(a: Array, b: Array) -> Array:
    """Give the inner products of all rows of ``a`` and ``b``, in each window."""
    return a.transpose(1, 0, 2) @ b.transpose(1, 2, 0)


def _filtered(means: Array, precision: Array) -> Array:
    return (means.reshape(-1, len(precision)) @ precision).reshape(means.shape)


def _symmetric(halves: Array) -> Array:
    """Add each matrix to its transpose, and set the diagonal to zero."""
    matrices = halves + halves.transpose(0, 2, 1)
    np.einsum("wkk->wk", matrices)[:] = 0
    return matrices


def crossnobis(
    patterns: Array, folds: ClassFolds, precisions: Sequence[Array]
) -> Array:
    """Give cross-validated squared Mahalanobis distances per channel.

    That is the mean over folds of (test_i - test_j) P (train_i - train_j). Each
    class's test means are averaged over the folds that have them.
    """
    centre, n_classes = patterns.mean(axis=0), folds.is_tested.shape[1]
    weights = folds.is_tested / folds.is_tested.sum(axis=0)
    products = np.zeros((patterns.shape[1], n_classes, n_classes))
    for f, (train, test) in enumerate(folds.means(patterns)):
        test -= centre
        test *= weights[f, :, None, None] / patterns.shape[2]
        products += _products(test, _filtered(train, precisions[f]))
    return _symmetric(np.einsum("wkk->wk", products)[..., None] - products)


def crossnobis_of_runs(
    patterns: Array, folds: ClassFolds, precisions: Sequence[Array]
) -> Array:
    """Give crossnobis distances if a fold's trials share an offset, as a run's do.

    A pair's distance is the mean over the folds that test both classes. If none does,
    it is the mean over every choice of one fold for each. An offset is thus never
    multiplied by itself, and what all trials share cancels.
    """
    tested, centre = folds.is_tested.astype(float), patterns.mean(axis=0)
    weights, n_shared = tested / tested.sum(axis=0), tested.T @ tested
    n_windows, n_classes = patterns.shape[1], tested.shape[1]
    same_class = np.empty((n_windows, n_classes, len(folds)))
    cross_class = np.zeros((n_windows, n_classes, n_classes))
    mean_test, mean_train = np.zeros((2, n_classes, *centre.shape))
    for f, (train, test) in enumerate(folds.means(patterns)):
        in_fold = tested[f, :, None, None]
        test = _filtered((test - centre) * in_fold, precisions[f] / centre.shape[1])
        train = (train - centre) * in_fold
        same_class[..., f] = np.vecdot(test, train).T
        cross_class += _products(test, train)
        mean_test += weights[f, :, None, None] * test
        mean_train += weights[f, :, None, None] * train
    in_shared_folds = (same_class @ tested - cross_class) / n_shared.clip(1)
    mean_same_class = np.vecdot(same_class, weights.T)[..., None]
    in_other_folds = mean_same_class - _products(mean_test, mean_train)
    return _symmetric(np.where(n_shared > 0, in_shared_folds, in_other_folds))


def _training_distances(
    patterns: Array, folds: ClassFolds, precisions: Sequence[Array]
) -> Array:
    """Give the mean squared distances between the training means, per channel."""
    # Slopes are fitted within groups, so they take no noise from the groups' offsets.
    products, means = np.zeros(()), folds.means(folds.without_offsets(patterns))
    for (train, _), precision in zip(means, precisions):
        products = products + _products(train, _filtered(train, precision))
    return squared_distances(products) / (len(folds) * patterns.shape[2])


def without_slope_errors(distance: Distance, folds: ClassFolds) -> Distance:
    """Correct a crossnobis distance for the noise in the confounds' slopes.

    The same slopes clean the training and the test means, so these share some noise.
    The distance then holds a share of the training distance, which noise inflates. That
    share follows from the design: it is found by giving each trial its own channel.
    """
    n = len(folds.y)
    crossed, trained = np.zeros(()), np.zeros(())
    for span in chunks(n, 128):
        noise = (np.arange(n)[:, None, None] == np.arange(n)[span]).astype(float)
        precisions = [np.eye(noise.shape[2]) * noise.shape[2]] * len(folds)
        crossed = crossed + distance(noise, folds, precisions)
        trained = trained + _training_distances(noise, folds, precisions)
    share = np.minimum(crossed / np.where(trained > 1e-12, trained, np.inf), 0.95)

    def corrected(X: Array, folds: ClassFolds, precisions: Sequence[Array]) -> Array:
        borrowed = share * _training_distances(X, folds, precisions)
        return _symmetric((distance(X, folds, precisions) - borrowed) / (1 - share) / 2)

    return corrected


def accuracy(patterns: Array, folds: ClassFolds, precisions: Sequence[Array]) -> Array:
    """Give the balanced accuracy of LDA for each pair, over the folds that test both.

    With one covariance for all classes, a trial's score for each class settles all
    of its pairs. With confounds, each pair is scored as if only its two classes had
    been pooled to fit the slopes, so neither noise nor a third class can part them.
    """
    n_classes = folds.is_tested.shape[1]
    net_wins = np.zeros((patterns.shape[1], n_classes, n_classes))
    for fold, (train, _), precision in zip(folds, folds.means(patterns), precisions):
        filters, y = _filtered(train, precision), folds.y[fold.test.rows]
        scores = _products(folds.cleaned(patterns, fold)[fold.test.rows], filters)
        scores -= np.vecdot(train, filters).T[:, None] / 2
        margins = scores[:, np.arange(len(y)), y, None] - scores
        if folds.removal is not None:
            separations = squared_distances(_products(train, filters))[:, y]
            margins -= folds.borrowed_shares(fold) * separations
        wins = np.sign(margins)
        average = (y == np.arange(n_classes)[:, None]) / fold.test.counts[y]
        net_wins += average @ wins * (fold.test.counts > 0)
    n_folds = folds.is_tested.T.astype(float) @ folds.is_tested
    return _symmetric((1 + net_wins / n_folds) / 4)


def correlation(patterns: Array, classes: ClassSums, scales: Array) -> Array:
    """Give one minus the correlation over channels of the class means."""
    means = classes.means(patterns) / scales
    size = np.linalg.norm(means, axis=2, keepdims=True)
    means -= means.mean(axis=2, keepdims=True)
    spread = np.linalg.norm(means, axis=2, keepdims=True)
    # A flat pattern correlates with no other.
    means /= np.where(spread > 1e-12 * size, spread, np.inf)
    return _symmetric((1 - _products(means, means).clip(-1, 1)) / 2)


def classical_scaling(squares: Array) -> tuple[Array, Array]:
    """Embed squared distances in a plane; give the points and each axis's share."""
    centred = squares - squares.mean(axis=0)
    values, vectors = np.linalg.eigh((centred.mean(axis=1)[:, None] - centred) / 2)
    values, vectors = values[::-1].clip(0), vectors[:, ::-1][:, :2]
    signs = np.sign(vectors[np.abs(vectors).argmax(axis=0), [0, 1]])
    return vectors * signs * np.sqrt(values[:2]), values[:2] / (values.sum() or 1)
