"""Restate patsy's description of a design for statsmodels' other formula engine."""

from types import SimpleNamespace
from typing import Any

import patsy
from formulaic import ModelMatrix, ModelSpec, SimpleFormula
from formulaic.materializers.base import EncodedTermStructure
from formulaic.parser.types import Factor, Term


class _Term(Term):
    def __repr__(self) -> str:
        return str(self.factors[0].expr)


class _Spec(ModelSpec):
    """It names its terms as formulaic does, but has patsy build their columns."""

    info: patsy.DesignInfo

    def update(self, **changes: Any) -> "_Spec":
        return self

    def get_model_matrix(self, data: Any, *args: Any, **kwargs: Any) -> Any:
        return ModelMatrix(
            patsy.dmatrix(self.info, data, return_type="dataframe"), self
        )

    def get_slice(self, columns_identifier: Any) -> slice:
        name = str(columns_identifier)
        found: slice = self.info.slice(patsy.INTERCEPT if name == "1" else name)
        return found


def restated(info: patsy.DesignInfo) -> ModelSpec:
    structure, states, contrasts = [], {}, {}
    for term, (coding,) in info.term_codings.items():
        factors = [Factor(f.name()) for f in term.factors] or [
            Factor("1", eval_method="literal")
        ]
        columns = info.column_names[info.slice(term)]
        structure.append(EncodedTermStructure(_Term(factors), [], columns))
        for factor, contrast in coding.contrast_matrices.items():
            levels = info.factor_infos[factor].categories
            states[factor.name()] = "categorical", {"categories": levels}
            contrasts[factor.name()] = SimpleNamespace(
                get_coding_matrix=lambda reduced_rank, matrix=contrast.matrix: matrix
            )
    formula = SimpleFormula([each.term for each in structure], _ordering="none")
    spec = _Spec(formula, structure=structure, encoder_state=states)
    spec.__dict__.update(info=info, factor_contrasts=contrasts)
    return spec
