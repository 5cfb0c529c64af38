"""A progress bar that stays out of the way until work proves slow."""

import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

from hmodels._errors import ArgumentError

_PATIENCE = 2.0  # seconds


def check_progress(progress: Any) -> None:
    if not (isinstance(progress, bool) or progress == "auto"):
        raise ArgumentError(
            f"progress must be True, False or 'auto', not {progress!r}."
        )


@contextmanager
def progress_bar(
    progress: bool | str, label: str, total: int
) -> Iterator[Callable[[], Any]]:
    """Yield a function to call as each of ``total`` steps ends."""
    check_progress(progress)
    watched = "ipykernel" in sys.modules or getattr(sys.stderr, "isatty", bool)()
    if not progress or (progress == "auto" and not watched):
        yield lambda: None
        return
    from tqdm import tqdm

    delay = _PATIENCE if progress == "auto" else 0
    with tqdm(total=total, desc=label, delay=delay, leave=False) as bar:
        yield bar.update
