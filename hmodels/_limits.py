"""Sizes past which a fit is refused before anything large is allocated.

Fixed caps bound the work, and an allowance that follows the machine bounds the
memory. The counts of copies below are measured peaks, rounded up;
``benchmarks/limits.py`` tries them.
"""

import math
import os
import sys
from collections.abc import Sequence
from contextlib import suppress
from functools import cache
from pathlib import Path

from hmodels._errors import ArgumentError, LimitError

MAX_TERMS = 100_000
MAX_COLUMNS = 200_000
MAX_NESTING = 100  # of brackets, calls and operators
MAX_OPERANDS = 2_000  # of one sum or product inside a function
MAX_ORDER = 100  # factors of any kind in one term
MAX_CROSSED = 12  # factors with levels in one term
MAX_PIECES = 2_000_000  # margins of all the terms that cross such factors
MAX_REPEATED = 5_000_000  # values that a transform may see under freq_weights
MAX_TABLEAU = 10_000  # terms and constraints that the exact path handles at once
MAX_CELLS = 250_000_000  # of any matrix that is held
MAX_DENSE_COLUMNS = 5_000  # for work that needs all cross-products at once
MAX_WIDTH = 10_000  # columns of one term
MAX_BASIS = 5_000  # columns of one spline or polynomial
MAX_CLASSES = 50  # of a response

MEMORY_SETTING = "HMODELS_MEMORY_GB"
_LEAST_GB = 1.6  # what 4 GB of address space leaves
_RESERVED_BYTES = 2.5e9  # of address space, by Python, the libraries and the table
_SHARE = 0.8  # of the installed memory

_WIDE_TERM = 2_000  # past so many columns, a term needs more than the least allowance
_BLOCK_COPIES = 16  # of every term's cross-products, while they are orthonormalised
_BASIS_COPIES = 5  # of a spline's columns, while they are built
_PER_ROW = 40  # vectors as long as the data
_PATH_COPIES, _PATH_POINTS = 5, 900  # of a path, with up to ten points a row


@cache
def _installed_bytes() -> float:
    """The machine's memory, or its container's; 0 where that cannot be told."""
    found = []
    with suppress(AttributeError, ValueError, OSError):
        found.append(os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE"))
    for name in ("memory.max", "memory/memory.limit_in_bytes"):
        with suppress(ValueError, OSError):
            found.append(int(Path("/sys/fs/cgroup", name).read_text()))
    return min(found, default=0)


def _address_space() -> float:
    if sys.platform == "win32":
        return math.inf
    import resource

    limit = resource.getrlimit(resource.RLIMIT_AS)[0]
    return math.inf if limit == resource.RLIM_INFINITY else limit


def allowance() -> float:
    """The gigabytes that one fit may take."""
    text = os.environ.get(MEMORY_SETTING)
    if not text:
        free = min(_SHARE * _installed_bytes(), _address_space() - _RESERVED_BYTES)
        return max(round(free / 1e9, 1), _LEAST_GB)
    with suppress(ValueError):
        if float(text) > 0:
            return float(text)
    raise ArgumentError(f"{MEMORY_SETTING} must be a positive number, not {text!r}.")


def check_limit(size: int, limit: int, what: str, remedy: str) -> None:
    """``what`` holds a ``{}`` for the size, after any text of the user's."""
    if size > limit:
        found = f"{size:,}".join(what.rsplit("{}", 1))
        raise LimitError(f"{found}; the limit is {limit:,}. {remedy}")


def check_memory(numbers: float, what: str, remedy: str) -> None:
    """Refuse work that would hold so many floats at once."""
    needed = 8e-9 * numbers
    if needed > allowance():
        raise LimitError(
            f"{what} would need about {needed:,.2f} GB; the limit is {allowance():g} "
            f"GB. {remedy} If the machine has the memory, raise the limit with the "
            f"environment variable {MEMORY_SETTING}."
        )


def check_cells(rows: int, columns: int) -> None:
    what = f"A matrix of {rows:,} rows and {columns:,} columns"
    remedy = "Use fewer terms or a sample of the rows."
    check_limit(rows * columns, MAX_CELLS, f"{what} would hold {{}} numbers", remedy)
    check_memory(1.5 * rows * columns, what, remedy)


def check_table(rows: int, variables: int) -> None:
    check_memory(
        (_PER_ROW + 1.5 * variables) * rows,
        f"Reading {variables:,} variables on {rows:,} rows",
        "Use a sample of the rows, or a Dask frame.",
    )


def check_dense(columns: int, job: str, copies: int = 24) -> None:
    """For work that holds ``copies`` of all the cross-products at once."""
    what = f"{job} needs the cross-products of all {{}} columns"
    check_limit(columns, MAX_DENSE_COLUMNS, what, "Use fewer terms.")
    check_memory(
        copies * columns**2,
        f"{job}, which uses the cross-products of all {columns:,} columns,",
        "Use fewer terms.",
    )


def check_basis_size(name: str, rows: int, width: int, remedy: str) -> None:
    """For a spline or polynomial of ``width`` columns."""
    check_limit(width, MAX_BASIS, f"{name} asks for {{}} columns", remedy)
    what = f"{name}, with {width:,} columns on {rows:,} rows,"
    check_memory(_BASIS_COPIES * (rows + 2 * width) * width, what, remedy)


def check_widths(names: Sequence[str], widths: Sequence[int]) -> None:
    """For terms of so many columns each, from their levels alone."""
    if not widths:
        return
    most = max(widths)
    name = names[widths.index(most)]
    remedy = "Merge rare levels, or use fewer interactions."
    if most > MAX_COLUMNS:  # and perhaps past what a float can hold
        raise LimitError(
            f"{name} would have more than {MAX_COLUMNS:,} columns, the limit. {remedy}"
        )
    check_limit(most, MAX_WIDTH, f"{name} would have {{}} columns", remedy)
    if most > _WIDE_TERM:
        numbers = _LEAST_GB / 8e-9 + _BLOCK_COPIES * (most**2 - _WIDE_TERM**2)
        check_memory(numbers, f"{name}, with {most:,} columns,", remedy)
    whole = f"The design, where {name} has {most:,} of the columns,"
    check_limit(sum(widths), MAX_COLUMNS, f"{whole} would have {{}} in all", remedy)
    check_memory(_BLOCK_COPIES * sum(width**2 for width in widths), whole, remedy)


def check_fit(
    rows: int,
    names: Sequence[str],
    widths: Sequence[int],
    *,
    least_squares: bool,
    wide: bool,
    streamed: bool,
) -> None:
    """For a fit of these terms, before its matrix is built."""
    columns = sum(widths) + 1
    numbers = _PER_ROW * rows + _PATH_COPIES * min(10 * rows, _PATH_POINTS) * columns
    numbers += 9 * min(rows, columns) ** 2
    numbers += 4 * sum(width**2 for width in widths)
    is_held = wide or not (least_squares or streamed)
    if is_held:
        numbers += (4 if least_squares else 6) * rows * columns
    what = f"A fit of {columns:,} columns to {rows:,} rows"
    remedy = "Use fewer terms or a sample of the rows."
    if widths and max(widths) > max(columns / 4, 20):
        name = names[widths.index(max(widths))]
        remedy = f"{name} has {max(widths):,} of them: merge levels, or leave it out."
    check_memory(numbers, what, remedy)
    if is_held:
        check_limit(
            rows * columns, MAX_CELLS, f"{what} would hold {{}} numbers", remedy
        )
    if not wide:
        what = "With no more columns than rows, a fit would cross all {} columns"
        check_limit(columns, MAX_DENSE_COLUMNS, what, remedy)
