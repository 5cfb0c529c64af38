"""Sizes past which a fit is refused before anything large is allocated."""

from hmodels._errors import LimitError

MAX_TERMS = 100_000
MAX_COLUMNS = 200_000
MAX_CELLS = 250_000_000  # 2 GB of float64
MAX_DENSE_COLUMNS = 5_000  # for work that needs all cross-products at once
MAX_NESTING = 100  # of brackets, calls and operators
MAX_OPERANDS = 2_000  # of one sum or product inside a function
MAX_CROSSED = 12  # factors with levels in one term
MAX_PIECES = 2_000_000  # margins of all the terms that cross such factors
MAX_BASIS = 2_000  # columns of one spline or polynomial
MAX_BASIS_CELLS = 50_000_000  # patsy holds several copies while it builds one
MAX_REPEATED = 5_000_000  # values that a transform may see under freq_weights
MAX_TABLEAU = 10_000  # terms and constraints that the exact path handles at once


def check_limit(size: int, limit: int, what: str, remedy: str) -> None:
    """``what`` holds a ``{}`` for the size, after any text of the user's."""
    if size > limit:
        found = f"{size:,}".join(what.rsplit("{}", 1))
        raise LimitError(f"{found}; the limit is {limit:,}. {remedy}")


def check_cells(rows: int, columns: int) -> None:
    check_limit(
        rows * columns,
        MAX_CELLS,
        f"A matrix of {rows:,} rows and {columns:,} columns would hold {{}} numbers",
        "Use fewer terms or a sample of the rows.",
    )


def check_dense(columns: int, job: str) -> None:
    check_limit(
        columns,
        MAX_DENSE_COLUMNS,
        f"{job} needs the cross-products of all {{}} columns",
        "Use fewer terms.",
    )
