"""Read a factor as a product of powers.

``I(2 * a**2 * np.log(b))`` is 2 times the atoms ``a``, squared, and
``np.log(b)``. Whatever is not a product or a whole power is an atom.
"""

import ast
import itertools
from collections import Counter
from collections.abc import Iterable, Iterator
from functools import lru_cache

from hmodels.formula.syntax import called, column_name, rebuild, syntax_tree, unparse

Monomial = tuple[tuple[str, int], ...]  # (atom, power), sorted

_WRAPPERS = ("C", "factor", "I")
_HIGHEST_POWER = 20  # as written
_HIGHEST_DEGREE = 100  # of one atom, once powers of powers are multiplied out


@lru_cache(maxsize=4096)
def decompose(code: str) -> tuple[float, tuple[tuple[str, int], ...]]:
    """Return the constant of a product, and the code and power of each atom."""
    try:
        scale, atoms = _product(syntax_tree(code))
    except OverflowError:
        return 1.0, ((code, 1),)
    if not atoms or scale == 0 or max(atoms.values()) > _HIGHEST_DEGREE:
        return 1.0, ((code, 1),)
    return scale, tuple(atoms.items())


def _number(node: ast.expr) -> float | None:
    if isinstance(node, ast.UnaryOp) and isinstance(node.op, ast.USub):
        number = _number(node.operand)
        return None if number is None else -number
    if isinstance(node, ast.Constant) and isinstance(node.value, int | float):
        return float(node.value)
    return None


def _product(node: ast.expr) -> tuple[float, Counter[str]]:
    # Walk down a run of multiplications with a loop, since it may be long.
    later = []
    while _is_step(step := _operation(node)):
        later.append((step[0], step[1][1]))
        node = step[1][0]
    scale, atoms = _factor(node)
    for operation, operand in reversed(later):
        constant, others = _product(operand)
        scale = scale * constant if operation == "multiply" else scale / constant
        atoms.update(others)
    return scale, atoms


def _is_step(step: tuple[str, list[ast.expr]]) -> bool:
    operation, operands = step
    return len(operands) == 2 and (
        operation == "multiply"
        or (operation == "divide" and bool(_number(operands[1])))
    )


def _factor(node: ast.expr) -> tuple[float, Counter[str]]:
    if (number := _number(node)) is not None:
        return number, Counter()
    operation, operands = _operation(node)
    if operation == "I" and len(operands) == 1:
        return _product(operands[0])
    if operation == "square" and len(operands) == 1:
        operation, operands = "power", [*operands, ast.Constant(2)]
    if len(operands) == 2 and operation in ("power", "pow"):
        power = _number(operands[1])
        if power is not None and power in range(1, _HIGHEST_POWER + 1):
            scale, atoms = _product(operands[0])
            return scale**power, Counter({a: k * int(power) for a, k in atoms.items()})
    return 1.0, Counter([unparse(node)])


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
def identity(code: str, exact: bool = False, own: frozenset[str] = frozenset()) -> str:
    """Return one spelling for an atom: ``log(x)`` for ``np.log(Q("x"))``.

    A factor is known by its values alone, so ``C(g, Sum)`` gives ``g``. A column
    named "log(x)" reads the same, unless the spelling is to be ``exact``. So does a
    function of the caller's, unless it is among those marked as their ``own``.
    """
    node = syntax_tree(code)
    while isinstance(node, ast.Call) and node.args and called(node) in _WRAPPERS:
        node = node.args[0]
    return _plainly(node, exact, own)


@lru_cache(maxsize=4096)
def canonical(code: str) -> str:
    """Return the exact ``identity``, but keep a factor's contrasts and levels."""
    node = syntax_tree(code)
    while isinstance(node, ast.Call) and called(node) in _WRAPPERS:
        if len(node.args) != 1 or node.keywords:
            break
        node = node.args[0]
    return _plainly(node, True, frozenset())


def _plainly(root: ast.expr, exact: bool, own: frozenset[str]) -> str:
    def change(node: ast.AST, copy: ast.AST) -> ast.AST:
        name = column_name(node)
        if name is not None and (name.isidentifier() or not exact):
            return ast.Name(f"_own.{name}" if name in own else name)
        if isinstance(node, ast.Attribute) and column_name(node.value) == "np":
            return ast.Name(node.attr)
        return copy

    return unparse(root if isinstance(root, ast.Name) else rebuild(root, change))


def multiply(powers: Iterable[tuple[str, int]]) -> Monomial:
    total: dict[str, int] = {}
    for atom, power in powers:
        total[atom] = total.get(atom, 0) + power
    return tuple(sorted(total.items()))


@lru_cache(maxsize=1024)
def lowered(monomial: Monomial) -> tuple[Monomial, ...]:
    """The monomials one step below: a²b gives ab and a²."""
    below = []
    for i, (atom, power) in enumerate(monomial):
        middle = ((atom, power - 1),) if power > 1 else ()
        below.append(monomial[:i] + middle + monomial[i + 1 :])
    return tuple(below)


def divisors(monomial: Monomial) -> Iterator[Monomial]:
    """The monomial itself and all those below it."""
    atoms = [atom for atom, _ in monomial]
    for powers in itertools.product(*(range(power + 1) for _, power in monomial)):
        yield tuple(pair for pair in zip(atoms, powers) if pair[1])


def degree(monomial: Monomial) -> int:
    return sum(power for _, power in monomial)


def is_below(lower: Monomial, upper: Monomial) -> bool:
    powers = dict(upper)
    return lower != upper and all(k <= powers.get(atom, 0) for atom, k in lower)
