"""Turn heredity rules and custom constraints into the garrote's cone."""

from collections.abc import Iterator, Mapping, Sequence
from numbers import Real

import numpy as np

from hmodels._errors import ArgumentError, check_choice
from hmodels._types import Heredity
from hmodels.formula.graph import Graph
from hmodels.model.method import Method
from hmodels.model.problem import Problem
from hmodels.solvers.cone import Cone

RULES = ("strong", "weak", "none")


def competing_rules(heredity: object, graph: Graph) -> list[Heredity]:
    """The rules to try, each a word or a dict of words by the terms' own names."""
    if not isinstance(heredity, Mapping):
        check_choice("heredity", heredity, (*RULES, "auto"))
        return list(RULES) if heredity == "auto" else [str(heredity)]
    for name, rule in heredity.items():
        check_choice(f"heredity[{name!r}]", rule, RULES)
    return [{graph.names[graph.find(k, "heredity")]: v for k, v in heredity.items()}]


def check_constraints(constraints: object, graph: Graph) -> list[dict[str, float]]:
    rows = [constraints] if isinstance(constraints, Mapping) else constraints
    if rows is None:
        return []
    if not isinstance(rows, Sequence) or not all(isinstance(r, Mapping) for r in rows):
        raise ArgumentError(
            'constraints must be a list of dicts such as [{"lag1": 1, "lag2": -1}], '
            f"not {constraints!r}."
        )
    checked: list[dict[str, float]] = []
    for row in rows:
        checked.append({})
        for name, value in row.items():
            if not isinstance(value, Real) or not np.isfinite(float(value)):
                raise ArgumentError(
                    f"constraints has {value!r} for {name!r}. Give a finite number."
                )
            term = graph.names[graph.find(name, "constraints")]
            checked[-1][term] = checked[-1].get(term, 0.0) + float(value)
    return checked


def cone(problem: Problem, method: Method, constraints: list[dict[str, float]]) -> Cone:
    rows = [*_heredity_rows(problem, method), *_custom_rows(problem, constraints)]
    return Cone.from_rows(rows, len(problem.terms))


def _heredity_rows(problem: Problem, method: Method) -> Iterator[dict[int, float]]:
    for child, (parents, has_kept_parent) in enumerate(problem.parents):
        rule = "none" if problem.held[child] else method.rule(problem.names[child])
        if rule == "strong":
            yield from ({child: -1.0, parent: 1.0} for parent in parents)
        elif rule == "weak" and parents and not has_kept_parent:
            yield {child: -1.0} | dict.fromkeys(parents, 1.0)


def _custom_rows(
    problem: Problem, constraints: list[dict[str, float]]
) -> Iterator[dict[int, float]]:
    block_of = {name: j for j, name in enumerate(problem.names) if not problem.held[j]}
    for row in constraints:
        for name in row.keys() - block_of.keys():
            raise ArgumentError(
                f"constraints names {name!r}, which is kept and so has no shrinkage "
                "factor. Take it out of keep or of constraints."
            )
        largest = max(map(abs, row.values()), default=0.0)
        yield {block_of[name]: value / largest for name, value in row.items() if value}
