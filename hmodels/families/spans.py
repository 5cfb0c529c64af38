"""Sums over the rows whose span covers each place, by running sums alone.

The usual way adds a row where its span begins and subtracts it where it ends, but
the subtraction wipes out every row that is much smaller than one that has left. So
spans are cut into pieces that share an end, and only ever added. The spans [3, 6),
[2, 5) and [1, 8) all cross 4. Going up from 4 they reach 2, 1 and 4 places; sorted
by reach, those that cover a place are a prefix, whose total a running sum gives.
The same holds going down from 3. Such a sorted list is a *run*.

A span that begins with its stratum needs no cut. Any other is cut at the roundest
binary number inside it, so a place lies on at most one run for each binary digit.
"""

import numpy as np

from hmodels._types import Array


class Spans:
    """Row i covers the places ``low[i] <= place < high[i]``, from ``origin[i]`` on.

    Each of the ``size`` places must be covered by some row.
    """

    def __init__(self, low: Array, high: Array, origin: Array, size: int) -> None:
        self.low, self.high, self.size = low, high, size
        rows, run, reach = _pieces(low, high, origin)
        keys = run * (size + 1) + size - reach
        order = np.argsort(keys, kind="stable")
        rows, run, reach, keys = rows[order], run[order], reach[order], keys[order]
        firsts = np.flatnonzero(np.diff(run, prepend=-1))
        lengths = np.diff(firsts, append=len(run))
        offsets, self._batches = _batch_runs(lengths)
        self._members = np.zeros(self._batches[-1][0].stop if len(run) else 0, np.intp)
        self._members[np.repeat(offsets, lengths) + counting(lengths)] = rows

        of = np.repeat(np.arange(len(firsts)), reach[firsts])
        steps, runs = counting(reach[firsts]), run[firsts][of]
        ends = keys.searchsorted(runs * (size + 1) + size - steps)
        places = runs // 2 + np.where(runs % 2, -steps, steps)
        order = np.argsort(places, kind="stable")
        self._reads = (offsets[of] + ends - firsts[of] - 1)[order]
        self._places = places[order]
        self._starts = self._places.searchsorted(np.arange(size))

    def by_place(self, values: Array) -> Array:
        """Sum, along the last axis, the rows that cover each place."""
        running = values.take(self._members, axis=-1)
        for part, width in self._batches:
            batch = running[..., part].reshape(*values.shape[:-1], -1, width)
            batch.cumsum(axis=-1, out=batch)
        found = running.take(self._reads, axis=-1)
        if len(self._reads) == self.size:
            return found
        return np.add.reduceat(found, self._starts, axis=-1)

    def by_row(self, values: Array) -> Array:
        """Sum the places that each row covers."""
        running = np.bincount(self._reads, values[self._places], len(self._members))
        for part, width in self._batches:
            batch = running[part].reshape(-1, width)[:, ::-1]
            batch.cumsum(axis=-1, out=batch)
        return np.bincount(self._members, running, len(self.low))

    def touching(self, places: Array) -> Array:
        """Return a mask of the rows that cover any place in a mask."""
        before = np.concatenate([[0], np.cumsum(places)])
        return before[self.high] > before[self.low]


def counting(lengths: Array) -> Array:
    """Return 0, 1, ... up to each length in turn."""
    return np.arange(lengths.sum()) - np.repeat(np.cumsum(lengths) - lengths, lengths)


def _pieces(low: Array, high: Array, origin: Array) -> tuple[Array, Array, Array]:
    """Return each piece's row, run and reach. Run 2a goes up from a; 2a + 1, down."""
    rows = np.flatnonzero(high > low)
    low, high, origin = low[rows], high[rows], origin[rows]
    first, last = low - origin, high - 1 - origin
    digit = np.maximum(np.frexp(first ^ last)[1] - 1, 0)
    cut = origin + np.where(first > 0, last >> digit << digit, 0)
    down = cut > low
    return (
        np.concatenate([rows, rows[down]]),
        np.concatenate([2 * cut, 2 * cut[down] - 1]),
        np.concatenate([high - cut, (cut - low)[down]]),
    )


def _batch_runs(lengths: Array) -> tuple[Array, list[tuple[slice, int]]]:
    """Pad runs of like length to one width, so that one call sums a batch of them."""
    offsets, batches, end = np.zeros(len(lengths), np.intp), [], 0
    classes = np.frexp(lengths)[1]
    for runs in (np.flatnonzero(classes == each) for each in np.unique(classes)):
        width = int(lengths[runs].max())
        offsets[runs] = end + width * np.arange(len(runs))
        batches.append((slice(end, end + width * len(runs)), width))
        end += width * len(runs)
    return offsets, batches
