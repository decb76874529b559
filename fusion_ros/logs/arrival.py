"""One stream out of several files that have stamps but no record of when each sample arrived.

Each file keeps its own order, faults and all, so that `Fusion` sees them as a node would. Between
files, the order is that of a clock which follows the stamps but is not misled by a stray one.
"""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from typing import NamedTuple

import numpy as np

from fusion_ros.core.arrays import IntArray
from fusion_ros.core.samples import IMU, KIND, Samples
from fusion_ros.logs.recording import Timed
from fusion_ros.settings import Settings

_NEW_LAP_NS = 1_000_000_000  # a longer step back means that the log starts over
_REACH = 2  # so many stray stamps in a row are seen through


class _Clocked(NamedTuple):
    samples: Samples
    lap: IntArray
    clock_ns: IntArray

    def part(self, index: slice | np.ndarray) -> _Clocked:
        return _Clocked(self.samples[index], self.lap[index], self.clock_ns[index])

    def count_until(self, lap: int, clock_ns: int) -> int:
        return int(np.sum((self.lap < lap) | ((self.lap == lap) & (self.clock_ns <= clock_ns))))


def _without_strays(stream: Iterator[Samples]) -> Iterator[tuple[Samples, IntArray]]:
    """Each batch with its stamps, of which a stray one is replaced by the median around it."""
    batch, before = next(stream, None), np.empty(0, np.int64)
    while batch is not None:
        following = next(stream, None)
        after = following.stamp_ns[:_REACH] if following else before[:0]
        stamps = np.concatenate([before, batch.stamp_ns, after])
        padded = np.pad(stamps, (_REACH - len(before), _REACH - len(after)), mode="edge")
        windows = np.lib.stride_tricks.sliding_window_view(padded, 2 * _REACH + 1)
        earlier, own, later = windows[:, 0], batch.stamp_ns, windows[:, -1]
        stray = (earlier <= later) & ((own < earlier) | (own > later))  # unlike a loop, it goes on
        mended = np.where(stray, np.sort(windows, axis=1)[:, _REACH], own)
        if not len(before) and len(mended) > 2 * _REACH:  # a stray at the very start
            mended[:_REACH] = np.minimum(mended[:_REACH], mended[_REACH])
        yield batch, mended
        batch, before = following, stamps[: len(stamps) - len(after)][-_REACH:]


def _clocked(stream: Iterator[Samples], shift_ns: int, period_ns: int) -> Iterator[_Clocked]:
    """`period_ns` is the step of the clock where the stamps stand still."""
    lap, latest_ns, stalled = 0, None, 0
    for samples, stamps in _without_strays(stream):
        previous = np.concatenate([stamps[:1] if latest_ns is None else [latest_ns], stamps[:-1]])
        starts_over = stamps < previous - _NEW_LAP_NS
        laps = lap + np.cumsum(starts_over)
        pieces = np.split(stamps, np.flatnonzero(starts_over))
        clock_ns = np.concatenate([np.maximum.accumulate(piece) for piece in pieces])
        if period_ns and np.all(stamps == previous):
            clock_ns += period_ns * np.arange(stalled, stalled + len(stamps))
            stalled += len(stamps)
        yield _Clocked(samples, laps, clock_ns + shift_ns)
        lap, latest_ns = int(laps[-1]), int(stamps[-1])


def offsets_ns(settings: Settings) -> dict[int, int]:
    """What is added to each sensor's stamps, by its kind."""
    return {it.kind: round(it.time_offset * 1e9) for it in settings.instances}


def _joined(parts: list[_Clocked]) -> _Clocked:
    samples, laps, clocks = zip(*parts, strict=True)
    return _Clocked(Samples.concatenate(samples), np.concatenate(laps), np.concatenate(clocks))


def in_arrival_order(
    streams: Mapping[int, Iterator[Samples]], settings: Settings
) -> Iterator[Timed]:
    """Merge the streams of each kind. At equal times the IMUs' samples come last."""
    imus = [it.kind for it in settings.instances if it.type.inertial]
    period_ns, offsets = round(settings.constant_dt * 1e9), offsets_ns(settings)
    sources = {
        kind: _clocked(stream, offsets.get(kind, 0), period_ns * (kind in imus))
        for kind, stream in sorted(streams.items())
    }
    heads = {kind: head for kind, source in sources.items() if (head := next(source, None))}
    latest: tuple[int, int] | None = None  # the last sample's clock, and its time of arrival
    while heads:
        horizon = min((int(head.lap[-1]), int(head.clock_ns[-1])) for head in heads.values())
        ready = []
        for kind, head in list(heads.items()):
            count = head.count_until(*horizon)
            ready.append(head.part(slice(count)))
            rest = head.part(slice(count, None)) if count < len(head.lap) else None
            if rest := rest or next(sources[kind], None):
                heads[kind] = rest
            else:
                del heads[kind]
        batch = _joined(ready)
        kinds = batch.samples.rows[:, KIND]
        batch = batch.part(
            np.lexsort((kinds == IMU, np.isin(kinds, imus), batch.clock_ns, batch.lap))
        )
        clock_ns, arrived_ns = latest or (int(batch.clock_ns[0]),) * 2
        arrival_ns = arrived_ns + np.cumsum(np.diff(batch.clock_ns, prepend=clock_ns).clip(0))
        latest = (int(batch.clock_ns[-1]), int(arrival_ns[-1]))
        yield batch.samples, arrival_ns
