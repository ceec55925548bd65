"""Ridge regression with nested cross-validation, of the true values and their shuffles at once.

Adjustment, scaling and the choice of the penalty use the training people alone, and a person's
observations stay in one fold. Ridge is linear in the values, so all shuffles share each fit.
"""

import numpy as np
from sklearn import config_context
from sklearn.linear_model import Ridge

from bids_dcm.arrays import Booleans, Floats, Integers
from bids_dcm.inference.prediction import Prediction, Significance, shuffled

PENALTIES = np.geomspace(1e-3, 10, 5)  # times the mean square of an observation's features
_MOST_LEFT_OUT_SINGLY = 30  # people
_OUTER_FOLDS = 10
_INNER_FOLDS = 5


def count_folds(n_people: int) -> int:
    """Return the number of outer folds: one for each person, in a small study."""
    return n_people if n_people <= _MOST_LEFT_OUT_SINGLY else _OUTER_FOLDS


def cross_validate(
    features: Floats,
    values: Floats,
    covariates: Floats,
    people: Integers,
    *,
    two_groups: bool,
    permutations: int,
    seed: int,
) -> tuple[Prediction, float, Significance]:
    """Predict (observations,) from (observations, features); return that, its r and r's test.

    ``covariates`` may have no column. Only what they leave of the values is shuffled, and r is
    partial. With ``two_groups`` and no covariate, 0.5 lies midway between the groups.
    """
    rng = np.random.default_rng(seed)
    known = np.column_stack([np.ones(len(values)), _standardised(covariates, covariates)])
    residual = _without(known, values)
    shuffles = [
        values - residual + shuffled(residual, people, rng) for _ in range(permutations - 1)
    ]
    targets = np.column_stack([values, *shuffles])
    is_balanced = two_groups and not covariates.size

    baseline = np.empty_like(targets)
    gain = np.empty_like(targets)
    others_mean = np.empty_like(targets)
    folds = _folds(people, count_folds(people.max() + 1), rng)
    for fold in np.unique(folds):
        train, test = folds != fold, folds == fold
        fitted = _fitted_on(train, known, targets)
        scores = _scores(features, known, train)
        own = _tuned(
            scores, (targets - fitted)[train], train, _folds(people[train], _INNER_FOLDS, rng)
        )
        if is_balanced:
            own -= _midpoint(own[train], targets[train])
        baseline[test], gain[test] = fitted[test], own[test]
        others_mean[test] = 0.5 if is_balanced else targets[train].mean(axis=0)

    r = _correlations(_without(known, gain + others_mean), _without(known, targets))
    predicted = gain[:, 0] + (0.5 if is_balanced else baseline[:, 0])
    prediction = Prediction(predicted, np.full(len(values), np.nan), baseline[:, 0])
    return prediction, float(r[0]), Significance(float(np.mean(r >= r[0] - 1e-9)), r[1:])


def _folds(people: Integers, count: int, rng: np.random.Generator) -> Integers:
    """Deal people into folds at random, whatever their values are."""
    names, numbers = np.unique(people, return_inverse=True)
    return rng.permutation(len(names))[numbers] % count


def _fitted_on(train: Booleans, known: Floats, values: Floats) -> Floats:
    return known @ (np.linalg.pinv(known[train]) @ values[train])


def _without(known: Floats, values: Floats) -> Floats:
    return values - _fitted_on(np.ones(len(known), dtype=bool), known, values)


def _standardised(values: Floats, like: Floats) -> Floats:
    """Scale columns by the mean and SD of ``like``. A gap, and a constant column, become 0."""
    masked = np.ma.masked_invalid(like)
    sd = masked.std(axis=0).filled(0)
    varies = sd > 1e-10 * np.abs(masked).max(axis=0).filled(0)
    return np.nan_to_num((values - masked.mean(axis=0).filled(0)) / np.where(varies, sd, np.inf))


def _scores(features: Floats, known: Floats, train: Booleans) -> Floats:
    """Adjust and scale the features, and turn them onto the training set's axes.

    That leaves ridge's predictions as they are, with no more columns than observations.
    """
    scaled = _standardised(features, features[train])
    scaled -= _fitted_on(train, known, scaled)
    if scaled.shape[1] <= train.sum():
        return scaled
    products = scaled @ scaled[train].T
    variances, axes = np.linalg.eigh(products[train])
    kept = variances > 1e-10 * variances[-1]
    return products @ axes[:, kept] / np.sqrt(variances[kept]) if kept.any() else scaled[:, :1]


def _tuned(scores: Floats, targets: Floats, train: Booleans, inner: Integers) -> Floats:
    """Choose each target's penalty by the ``inner`` folds, and predict every observation."""
    own = scores[train]
    penalties = PENALTIES * max(np.mean(np.sum(own**2, axis=1)), 1e-12)
    errors = np.zeros((len(penalties), targets.shape[1]))
    for place, penalty in enumerate(penalties):
        for fold in np.unique(inner):
            out = inner == fold
            predicted = _ridge(own[~out], targets[~out], penalty, own[out])
            errors[place] += np.sum((predicted - targets[out]) ** 2, axis=0)
    chosen = errors.argmin(axis=0)
    predicted = np.empty((len(scores), targets.shape[1]))
    for place in np.unique(chosen):
        columns = chosen == place
        predicted[:, columns] = _ridge(own, targets[:, columns], penalties[int(place)], scores)
    return predicted


def _ridge(features: Floats, targets: Floats, penalty: float, new: Floats) -> Floats:
    with config_context(assume_finite=True, skip_parameter_validation=True):
        return Ridge(alpha=penalty).fit(features, targets).predict(new).reshape(len(new), -1)


def _midpoint(scores: Floats, codes: Floats) -> Floats:
    """Return the point midway between the mean scores of the codes 0 and 1, for each column."""
    groups = (codes > 0.5, codes <= 0.5)
    means = [(scores * own).sum(axis=0) / np.maximum(own.sum(axis=0), 1) for own in groups]
    return np.mean(means, axis=0)


def _correlations(first: Floats, second: Floats) -> Floats:
    """Correlate the columns of two centred arrays. One that is constant gives 0."""
    sizes = np.linalg.norm(first, axis=0) * np.linalg.norm(second, axis=0)
    return np.sum(first * second, axis=0) / np.maximum(sizes, 1e-300)
