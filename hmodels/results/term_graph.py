"""The public view of a formula's terms and their parents."""

from collections.abc import Iterable, Mapping
from typing import TYPE_CHECKING

from hmodels._errors import count
from hmodels._process import keeps_filters
from hmodels._types import Frame
from hmodels.formula.binding import caller_scope, read
from hmodels.formula.graph import Graph
from hmodels.report.layout import Report, ShownAsSummary
from hmodels.response.lookup import as_response

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_MOST_ROWS = 60


class TermGraph(ShownAsSummary):
    """The terms of a formula, each with its parents."""

    def __init__(self, graph: Graph) -> None:
        self._graph = graph

    @property
    def terms(self) -> list[str]:
        """The terms, in patsy's order, without the intercept."""
        return list(self._graph.names)

    @property
    def parents(self) -> dict[str, list[str]]:
        """The parents of each term."""
        names = self._graph.names
        return {
            name: [names[p] for p in ps] for name, ps in zip(names, self._graph.parents)
        }

    def summary(self) -> Report:
        """A table of terms and parents."""
        graph, parents = self._graph, self.parents
        order = graph.by_depth
        rows, orphans = [["term", "parents"]], set(graph.orphans)
        for term in order[:_MOST_ROWS]:
            name = graph.names[term]
            rows.append([name, ", ".join(parents[name]) + " (*)" * (term in orphans)])
        paragraphs = []
        if orphans.intersection(order[:_MOST_ROWS]):
            paragraphs.append(
                "(*) A parent is absent from the formula; ancestors stand in."
            )
        if len(order) > _MOST_ROWS:
            paragraphs.append(
                f"Not shown: {len(order) - _MOST_ROWS:,} more; see .parents."
            )
        return Report(
            f"Term graph of {count(len(order), 'term')}", [], [rows], paragraphs
        )

    def plot(self, ax: "Axes | None" = None) -> "Figure":
        """Draw the graph, with parents to the left of their children."""
        from hmodels.plots.ancestry import draw_graph

        return draw_graph(self._graph, ax)


@keeps_filters
def term_graph(
    formula: str,
    data: Frame,
    *,
    parents: Mapping[str, Iterable[str]] | None = None,
    namespace: Mapping[str, object] | None = None,
) -> TermGraph:
    """Show which terms of a formula are the parents of which, without a fit.

    A term's parents are the terms of the formula that lie just below it when it
    is read as a product of powers. ``parents`` and ``namespace`` are as for
    :func:`garrote`. The response may be left out.

    Examples
    --------
    >>> import hmodels
    >>> data = {"a": [1, 2, 4], "b": [0, 1, 1]}
    >>> hmodels.term_graph("y ~ a * b + I(a^2)", data).parents
    {'a': [], 'b': [], 'a:b': ['a', 'b'], 'I(a ** 2)': ['a']}
    """
    scope, kind = caller_scope(namespace), as_response("gaussian")
    terms = read(formula, data, scope, kind=kind, needs_response=False)[0]
    return TermGraph(terms.graph.with_parents(parents))
