"""The members of a result that predict."""

import pandas as pd

from hmodels._types import Frame
from hmodels.inference.prediction import Offset, predict
from hmodels.results.face import Face


class Predictions(Face):
    def predict(
        self, new: Frame | None = None, which: str = "mean", *, offset: Offset = None
    ) -> pd.Series:
        """Predict the "mean" or the "linear" predictor, on the index of ``new``.

        Only the columns of selected terms are needed, and a row that lacks one of
        their values gets NaN. ``offset`` is for a model whose offset was an array.
        Without ``new``, the training rows are used.
        """
        return predict(self._fit, new, which, offset)
