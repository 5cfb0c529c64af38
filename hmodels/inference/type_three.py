"""The hypotheses of a type III table, as in SAS and lmerTest (Kuznetsova et al. 2017).

A term is tested with each factor that it interacts with averaged over its levels,
which all count alike. A number that it interacts with is at its centre.
"""

import numpy as np

from hmodels._types import Array
from hmodels.design.codings import FactorCoding
from hmodels.design.columns import Design


def averaging(design: Design, columns: Array) -> Array:
    """Return the matrix from some columns' coefficients to those that are tested."""
    # For each coded column: what it is, and its mean over a factor's levels.
    parts: list[tuple[int, str, int, float]] = [(-1, "", 0, 0.0)]
    for coding in design.codings:
        means = np.zeros(len(coding.labels))
        if isinstance(coding, FactorCoding):
            means = coding.apply(np.arange(len(coding.matrix))).mean(axis=0)
        parts += [
            (coding.variable, n, coding.power, m) for n, m in zip(coding.labels, means)
        ]
    products = [
        {parts[k][:3]: parts[k][3] for k in recipe if k}
        for recipe in design.recipe[columns]
    ]
    terms, matrix = design.term_of[columns], np.eye(len(columns))
    scale = design.scale[columns]
    for j, higher in enumerate(products):
        if len(higher) < 2 or not any(higher.values()):
            continue
        for i in np.flatnonzero((terms != terms[j]) & (scale != 0)):
            if products[i] and products[i].keys() < higher.keys():
                rest = [
                    mean for part, mean in higher.items() if part not in products[i]
                ]
                matrix[i, j] = np.prod(rest) * scale[j] / scale[i]
    return matrix
