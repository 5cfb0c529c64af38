"""Read a factor as a product of powers.

``I(2 * a**2 * np.log(b))`` is 2 times the atoms ``a``, squared, and
``np.log(b)``. Whatever is not a product or a whole power is an atom.
"""

import ast
from collections import Counter
from collections.abc import Iterable, Iterator
from functools import lru_cache

from hmodels.formula.expression import called, column_name, syntax_tree

Monomial = tuple[tuple[str, int], ...]  # (atom, power), sorted

_HIGHEST_POWER = 20


@lru_cache(maxsize=4096)
def decompose(code: str) -> tuple[float, tuple[tuple[str, int], ...]]:
    """The constant, and the code and power of each atom."""
    scale, atoms = _product(syntax_tree(code))
    if not atoms or scale == 0:
        return 1.0, ((code, 1),)
    return scale, tuple(atoms.items())


def _number(node: ast.expr) -> float | None:
    if isinstance(node, ast.Constant) and isinstance(node.value, int | float):
        return float(node.value)
    return None


def _product(node: ast.expr) -> tuple[float, Counter[str]]:
    if (number := _number(node)) is not None:
        return number, Counter()
    operation, operands = _operation(node)
    if operation == "I" and len(operands) == 1:
        return _product(operands[0])
    if operation == "square" and len(operands) == 1:
        operation, operands = "power", [*operands, ast.Constant(2)]
    if len(operands) == 2 and operation in ("multiply", "divide", "power", "pow"):
        (scale, atoms), right = _product(operands[0]), _number(operands[1])
        if operation == "multiply":
            other_scale, others = _product(operands[1])
            return scale * other_scale, atoms + others
        if operation == "divide" and right:
            return scale / right, atoms
        if operation != "divide" and right in range(1, _HIGHEST_POWER + 1):
            power = int(right or 1)
            return scale**power, Counter({a: k * power for a, k in atoms.items()})
    return 1.0, Counter([ast.unparse(node)])


def _operation(node: ast.expr) -> tuple[str, list[ast.expr]]:
    if isinstance(node, ast.BinOp):
        known = {ast.Mult: "multiply", ast.Div: "divide", ast.Pow: "power"}
        return known.get(type(node.op), ""), [node.left, node.right]
    # A bare power() or square() is the caller's own, and may mean anything.
    if (
        isinstance(node, ast.Call)
        and not node.keywords
        and (isinstance(node.func, ast.Attribute) or called(node) in ("I", "pow"))
    ):
        return called(node), node.args
    return "", []


@lru_cache(maxsize=4096)
def identity(code: str) -> str:
    """One spelling for an atom: ``log(x)`` for ``np.log(Q("x"))``.

    A factor is known by its values alone, so ``C(g, Sum)`` gives ``g``.
    """
    node = syntax_tree(code)
    while called(node) in ("C", "factor", "I") and getattr(node, "args", None):
        node = node.args[0]  # type: ignore[attr-defined]

    class Plain(ast.NodeTransformer):
        def visit(self, node: ast.AST) -> ast.AST:
            if (name := column_name(node)) is not None:
                return ast.Name(name)
            if isinstance(node, ast.Attribute) and column_name(node.value) == "np":
                return ast.Name(node.attr)
            return self.generic_visit(node)

    return ast.unparse(Plain().visit(ast.parse(ast.unparse(node), mode="eval")))


def multiply(powers: Iterable[tuple[str, int]]) -> Monomial:
    total: dict[str, int] = {}
    for atom, power in powers:
        total[atom] = total.get(atom, 0) + power
    return tuple(sorted(total.items()))


def lowered(monomial: Monomial) -> Iterator[Monomial]:
    """The monomials one step below: a²b gives ab and a²."""
    for i, (atom, power) in enumerate(monomial):
        middle = ((atom, power - 1),) if power > 1 else ()
        yield monomial[:i] + middle + monomial[i + 1 :]


def degree(monomial: Monomial) -> int:
    return sum(power for _, power in monomial)


def is_below(lower: Monomial, upper: Monomial) -> bool:
    powers = dict(upper)
    return lower != upper and all(k <= powers.get(atom, 0) for atom, k in lower)
