"""What stands for the rows where only sums over them are at hand."""

from abc import ABC, abstractmethod

from hmodels.design.columns import Design
from hmodels.families.family import Family
from hmodels.model.problem import Problem


class Summed(ABC):
    """Sums over rows that are not in memory, which pose a problem of their own."""

    @abstractmethod
    def problem(self, design: Design, family: Family, kept: list[int]) -> Problem: ...
