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
    for j in (
        j
        for j, product in enumerate(products)
        if len(product) > 1 and any(product.values())
    ):
        for i in np.flatnonzero((terms >= 0) & (terms != terms[j])):
            if products[i] and products[i].keys() < products[j].keys():
                rest = [m for part, m in products[j].items() if part not in products[i]]
                matrix[i, j] = (
                    np.prod(rest)
                    * design.scale[columns[j]]
                    / (design.scale[columns[i]] or 1)
                )
    return matrix
