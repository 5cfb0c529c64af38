"""Leave the BLAS threads and the warning filters as each public call found them."""

import os
import threading
import warnings
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from functools import cache, wraps
from inspect import isfunction
from typing import Any, TypeVar, cast

import scipy.linalg  # noqa: F401  loads SciPy's BLAS, so that it is found
from threadpoolctl import ThreadpoolController

Function = TypeVar("Function", bound=Callable[..., Any])

_SMALL = 2e9  # multiplications in the cross-products: under 0.1 s on one core

_lock = threading.Lock()
if hasattr(os, "register_at_fork"):  # a child must not inherit a held lock
    os.register_at_fork(
        before=_lock.acquire,
        after_in_parent=_lock.release,
        after_in_child=_lock.release,
    )


@cache
def _blas() -> ThreadpoolController:
    return ThreadpoolController().select(user_api="blas")


@contextmanager
def blas_threads_for(rows: int, columns: int) -> Iterator[None]:
    """Limit BLAS to one thread meanwhile, if a matrix of this shape is small.

    Threads gain little there, and on a busy machine they wait for one another. The
    setting may belong to the thread or to the process. Either way only a call that
    finds it above one changes it, so that no call restores another's limit.
    """
    limit = ExitStack()
    try:
        if rows * columns * min(rows, columns) <= _SMALL:
            with _lock:
                found = _blas().lib_controllers
                if many := [b.filepath for b in found if (b.num_threads or 1) > 1]:
                    limit.enter_context(_blas().select(filepath=many).limit(limits=1))
        yield
    finally:
        with _lock:
            limit.close()


class _Filters:
    """Undo what libraries leave in ``warnings.filters``, when the last call ends.

    SciPy and statsmodels add filters on import. pandas and matplotlib add one briefly
    in ``catch_warnings``, and it stays if two threads overlap there. Any other change
    may be the user's, so it is kept.
    """

    def __init__(self) -> None:
        self._calls = 0
        self._before: list[Any] = []

    def __enter__(self) -> None:
        with _lock:
            if not self._calls:
                self._before = list(warnings.filters)
            self._calls += 1

    def __exit__(self, *error: object) -> None:
        with _lock:
            self._calls -= 1
            filters, before = cast(list[Any], warnings.filters), self._before
            if self._calls or filters == before:
                return
            kept = [f for f in filters if f in before or not _is_from_import(f)]
            lasting = [[f for f in own if not is_brief(f)] for own in (kept, before)]
            is_left = kept and is_brief(kept[0]) and lasting[0] == lasting[1]
            filters[:] = before if is_left else kept


def _is_from_import(entry: tuple[Any, ...]) -> bool:
    library = entry[2].__module__.partition(".")[0]
    return entry[0] == "always" and library in ("scipy", "statsmodels")


def is_brief(entry: tuple[Any, ...]) -> bool:
    """Tell the filters of the ``catch_warnings`` blocks that cannot be avoided."""
    if entry[1] is None:
        return entry == ("always", None, DeprecationWarning, None, 0)
    return any(word in str(entry[1]) for word in ("FixedFormatter", "Index.insert"))


_filters = _Filters()


def keeps_filters(function: Function) -> Function:
    """Make a function leave the warning filters as they were."""

    @wraps(function)
    def call(*args: Any, **kwargs: Any) -> Any:
        with _filters:
            return function(*args, **kwargs)

    return cast(Function, call)


class PublicMembers:
    """A class whose public members keep the filters, and limit BLAS by ``_extent``."""

    def _extent(self) -> tuple[int, int]:
        """The rows and columns of the matrix that the members work on."""
        return 0, 0

    def __init_subclass__(cls) -> None:
        super().__init_subclass__()
        public = {name: m for name, m in vars(cls).items() if name[0] != "_"}
        for name, member in public.items():
            if isfunction(member):
                setattr(cls, name, _guarded(member))
            elif isinstance(member, property) and member.fget:
                guarded = member.getter(_guarded(member.fget))
                guarded.__doc__ = member.__doc__
                setattr(cls, name, guarded)


def _guarded(method: Callable[..., Any]) -> Callable[..., Any]:
    @wraps(method)
    def call(self: PublicMembers, /, *args: Any, **kwargs: Any) -> Any:
        with _filters, blas_threads_for(*self._extent()):
            return method(self, *args, **kwargs)

    return call
