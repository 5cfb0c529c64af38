"""Least squares."""

from hmodels._types import Array
from hmodels.families.family import Family


class Gaussian(Family):
    name, link, support = "Gaussian", "identity", "real"
    known_scale, linear = False, True

    def mean(self, eta: Array) -> Array:
        return eta

    def start(self, level: float) -> float:
        return level

    def deviance(self, y: Array, eta: Array, weights: Array) -> Array:
        return (y - eta) ** 2 @ weights

    def score_and_information(
        self, y: Array, eta: Array, weights: Array
    ) -> tuple[Array, Array]:
        return weights * (y - eta), weights
