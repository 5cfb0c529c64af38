"""What stands for the rows where only sums over them are at hand."""

from abc import ABC, abstractmethod

from hmodels.design.columns import Design
from hmodels.model.problem import Problem
from hmodels.response.base import ResponseModel


class Summed(ABC):
    """Sums over rows that are not in memory, which pose a problem of their own."""

    can_be_saved = True

    @abstractmethod
    def problem(
        self, design: Design, family: ResponseModel, kept: list[int]
    ) -> Problem: ...
