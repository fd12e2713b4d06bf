"""The evidence of any other model, by adaptive importance sampling from a heavy-tailed mixture (Cappé et al. 2008)."""

import itertools

import numpy as np
from scipy import special, stats

from tests.generator import likelihoods, priors
from tests.generator.description import SLAB_DEGREES
from tests.generator.quadrature import Integral

_DRAWS_TO_ADAPT, _ROUNDS, _MOST_ROUNDS, _FEWEST_EFFECTIVE = 800, 2, 12, 100
_COMPONENTS = ((0.4, 5, 1.0), (0.1, 2, 2.0))
"""The share, degrees of freedom and widening of each t about the fitted centre."""
_SHARE_ON_AXES, _SHARE_AT_MODES, _SHARE_AT_PRIOR = 0.15, 0.3, 0.05
_SHARE_STRETCHED = 0.25
_NECK_WIDTHS = 10.0 ** -np.arange(1, 8)
_SHARE_ON_LADDERS, _RUNGS, _FAR_NARROWER = 0.15, 5, 0.003
_TAIL_WIDTH, _CONFLICTS = 300, ("tight", "scales", "strong", "pair")


def _log_t(standard, degrees):
    count = standard.shape[-1]
    constant = special.gammaln((degrees + count) / 2) - special.gammaln(degrees / 2)
    constant -= count / 2 * np.log(degrees * np.pi)
    return constant - (degrees + count) / 2 * np.log1p((standard**2).sum(axis=-1) / degrees)


class ImportanceSampler:
    """Its points are the intercept and the coefficients in units of their priors, then any nuisance parameter."""

    def __init__(self, model, terms, link, rng):
        self._model, self._link, self._rng = model, link, rng
        columns = priors.active_columns(model, terms)
        self._root = priors.slab_root(model, terms)
        self._prior_mean = model.slab.mean * model.slab.scale[columns]
        self._offset = model.x[:, columns] @ self._prior_mean
        self._design = np.c_[np.full(len(model.y), model.intercept_sd), model.x[:, columns] @ self._root]
        self._linear = self._design.shape[1]
        # Under a heavy-tailed slab each coefficient may have a mode near zero and one in the tail.
        has_tails = (model.slab.shape in SLAB_DEGREES or model.slab.hyper) and model.awkwardness in _CONFLICTS
        widths = itertools.product([1], *[[1, _TAIL_WIDTH] if has_tails else [1]] * len(columns))
        self._modes = [self._near_a_mode(np.array(each, float)) for each in widths]
        if model.slab.hyper and model.awkwardness == "scales":  # or a small scale may hold all near zero
            self._modes += [self._near_a_mode(np.r_[1, np.full(len(columns), width)]) for width in _NECK_WIDTHS]
        self._fitted = self._modes[0]
        self._points, self._log_weights = np.empty((0, len(self._fitted[0]))), np.empty(0)
        for number in range(_MOST_ROUNDS):
            if self._adapt() > _FEWEST_EFFECTIVE and number + 1 >= _ROUNDS:
                break

    def _log_target(self, points):
        model, linear = self._model, points[:, : self._linear]
        nuisance = points[:, -1:] if likelihoods.has_nuisance(model) else np.zeros((1, 1))
        eta = self._offset + linear @ self._design.T
        total = likelihoods.log_likelihoods(model, self._link, eta, nuisance).sum(axis=1)
        total += priors.log_slab_in_units(model, linear[:, 1:]) - linear[:, 0] ** 2 / 2
        if likelihoods.has_nuisance(model):
            total += likelihoods.log_nuisance_prior(model, nuisance[:, 0])
        return np.where(np.isnan(total), -np.inf, total)

    def _near_a_mode(self, widths):
        """By Newton's method under normal priors of these sds, with a root of the covariance there."""
        model, design = self._model, self._design * widths
        step = 1e-3 * model.unit

        def rows(point, shift=0.0):
            eta = self._offset + design @ point + shift
            return likelihoods.log_likelihoods(model, self._link, eta[None], np.zeros((1, 1)))[0]

        point = np.linalg.lstsq(design, -self._offset, rcond=None)[0]
        for _ in range(40):
            below, here, above = (rows(point, shift) for shift in (-step, 0, step))
            weights = np.abs(np.nan_to_num(2 * here - below - above)) / step**2
            upper = np.linalg.qr(np.vstack([np.sqrt(weights)[:, None] * design, np.eye(self._linear)]), mode="r")
            root = np.linalg.inv(upper)
            gradient = design.T @ (above - below) / (2 * step) - point
            move = root @ (root.T @ gradient)
            if not move @ gradient > 1e-3:
                break
            for _ in range(40):
                if rows(point + move).sum() - (point + move) @ (point + move) / 2 > here.sum() - point @ point / 2:
                    point = point + move
                    break
                move /= 2
        point, root = widths * point, widths[:, None] * root
        if model.slab.shape in ("uniform", "half-normal"):
            point[1:] = np.clip(point[1:], *((-1, 1) if model.slab.shape == "uniform" else (0, np.inf)))
        if likelihoods.has_nuisance(model):
            return np.r_[point, 0], np.block([[root, np.zeros((len(root), 1))], [np.zeros(len(root)), 1]])
        return point, root

    def _stretched_roots(self):
        """The fitted root, with one axis after another as long as the prior is wide."""
        root = self._fitted[1]
        lengths = np.minimum(np.linalg.norm(root, axis=0), 1)
        return [root / np.where(np.arange(len(root)) == axis, lengths, 1) for axis in range(len(root))]

    def _ladders(self):
        """For each axis, sds from the first mode's to the prior's: a second mode may lie at any scale between."""
        centre, root = self._modes[0]
        return np.geomspace(np.minimum(np.hypot(centre, np.linalg.norm(root, axis=1)), 1), 1, _RUNGS)

    def _draw(self, count):
        rng, (centre, root), size = self._rng, self._fitted, len(self._fitted[0])
        parts = [(share, degrees, centre, widening * root) for share, degrees, widening in _COMPONENTS]
        parts += [(_SHARE_AT_MODES / len(self._modes), 3, *mode) for mode in self._modes]
        parts.append((_SHARE_AT_PRIOR, 2, np.zeros(size), np.eye(size)))
        if self._model.slab.hyper:  # the slab's scale may then be spread over decades, and a plateau with it
            parts = [(share * (1 - _SHARE_STRETCHED), *rest) for share, *rest in parts]
            total = _SHARE_STRETCHED * (1 - _SHARE_ON_AXES)
            parts += [(total / size, 2, centre, stretched) for stretched in self._stretched_roots()]
        ladders = self._ladders()
        on_ladders = _SHARE_ON_LADDERS if ladders.min() < _FAR_NARROWER else 0
        parts = [(share * (1 - on_ladders / (1 - _SHARE_ON_AXES)), *rest) for share, *rest in parts]
        rungs = rng.integers(_RUNGS, size=(int(on_ladders * count), size))
        points = [centre + rng.standard_cauchy((int(_SHARE_ON_AXES * count), size)) @ root.T]
        points.append(ladders[rungs, np.arange(size)] * rng.normal(size=rungs.shape))
        for share, degrees, middle, factor in parts:
            normal = rng.normal(size=(int(share * count), size))
            points.append(middle + normal / np.sqrt(rng.chisquare(degrees, (len(normal), 1)) / degrees) @ factor.T)
        points = np.vstack(points)
        standard = np.linalg.solve(root, (points - centre).T).T
        densities = [np.log(_SHARE_ON_AXES) + _log_t(standard[..., None], 1).sum(axis=1) - np.linalg.slogdet(root)[1]]
        if on_ladders:
            each = stats.norm.logpdf(points[:, None], 0, ladders) - np.log(_RUNGS)
            densities.append(np.log(on_ladders) + special.logsumexp(each, axis=1).sum(axis=1))
        for share, degrees, middle, factor in parts:
            standard = np.linalg.solve(factor, (points - middle).T).T
            densities.append(np.log(share) + _log_t(standard, degrees) - np.linalg.slogdet(factor)[1])
        return points, self._log_target(points) - np.logaddexp.reduce(densities, axis=0)

    def _adapt(self):
        """One robust refit of the centre and the axes, with the weights tempered if they are few."""
        points, log_weights = self._draw(_DRAWS_TO_ADAPT)
        effective = 1 / (special.softmax(log_weights) ** 2).sum()
        for power in 0.5 ** np.arange(40):
            weights = special.softmax(power * log_weights)
            if 1 / (weights @ weights) > _FEWEST_EFFECTIVE / 3:
                break
        centre, root = self._fitted
        for _ in range(3):
            distance = (np.linalg.solve(root, (points - centre).T) ** 2).sum(axis=0)
            robust = weights * (5 + len(centre)) / (5 + distance)
            centre = robust @ points / robust.sum()
            # Axes that are principal in the prior's units follow a plateau, which only the prior bounds.
            _, sizes, axes = np.linalg.svd(np.sqrt(robust)[:, None] * (points - centre), full_matrices=False)
            root = axes.T * sizes
        self._fitted = centre, root
        return effective

    def more(self, count):
        """The integral from all draws so far, after these."""
        points, log_weights = self._draw(count)
        self._points, self._log_weights = np.vstack([self._points, points]), np.r_[self._log_weights, log_weights]
        weights = special.softmax(self._log_weights)
        coefficients = self._prior_mean + self._points[:, 1 : self._linear] @ self._root.T
        return Integral(
            special.logsumexp(self._log_weights) - np.log(len(weights)),
            np.sqrt(weights @ weights - 1 / len(weights)),
            weights @ coefficients,
            weights @ coefficients**2,
        )
