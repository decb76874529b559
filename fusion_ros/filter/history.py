"""The smoother history: a record of what a filter did, and the backward pass over it.

The pass is the Bryson-Frazier form of the Rauch-Tung-Striebel smoother. It carries back r, what
later measurements say of the error, and N, the covariance of r. It serves twice:

- the smoothed state is x + P r, with covariance P − P N P;
- the smoothed noise is Q r, so r² against N tells whether a noise was assumed too high or too low.
"""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from fusion_ros.core.arrays import Array, IntArray
from fusion_ros.core.kernel import inline, kernel, lean_kernel
from fusion_ros.core.products import (
    accumulate,
    add_product,
    copy_into,
    fade,
    inner,
    product,
    product_with_transpose,
)
from fusion_ros.filter import algebra
from fusion_ros.filter.algebra import Transition
from fusion_ros.filter.eskf import Measurement, Update
from fusion_ros.filter.motion import reset_rows
from fusion_ros.filter.state import MOVING_ERRORS
from fusion_ros.geometry.spatial import put

# An entry is some lines as long as the state. Its last starts with its kind, to be read backwards.
STEP = 0  # the changed rows, the decay, the noise, and then: kind, their count, their indices
JUMP = 1  # the same, for a reset or an inflation, whose noise says nothing of the sensors
SCALAR = 2  # h, the gain, and then: kind, innovation, its variance, noise variance, channel
INJECTION = 3  # the correction, and then: kind, the latency's index


class History:
    """Holds one window of time. Earlier ones are kept only for a smoother."""

    def __init__(self, size: int) -> None:
        self.lines = np.empty((0, size))
        self.end = 0
        self.kept: list[Any] | None = None  # windows, and whatever the smoother puts between them
        self._kept_to = 0

    def __getstate__(self) -> dict[str, object]:
        return vars(self) | {"lines": self.written(), "kept": None}

    def written(self) -> Array:
        return self.lines[: self.end]

    def keep(self, *marks: Any) -> None:
        """Put by the lines that are not kept yet, and then `marks`."""
        if self.kept is not None:
            self.kept += [self.lines[self._kept_to : self.end].copy(), *marks]
            self._kept_to = self.end

    def start_window(self, size: int) -> None:
        """`size` is that of the state from now on."""
        self.keep()
        self.end = self._kept_to = 0
        if size != self.lines.shape[1]:
            self.lines = np.empty((0, size))

    def record_transition(self, transition: Transition, kind: int) -> None:
        self._make_room(len(transition.changed) + 3)
        self.end = _write_transition(self.lines, self.end, kind, *transition)

    def record_update(
        self, measurement: Measurement, done: Update, channels: IntArray, latency: int
    ) -> None:
        self._make_room(3 * len(channels) + 2)
        _, H, variance = measurement
        self.end = _write_update(self.lines, self.end, H, variance, channels, latency, *done)

    def _make_room(self, count: int) -> None:
        if self.end + count > len(self.lines):
            longer = np.empty((2 * self.end + 16 * count, self.lines.shape[1]))
            longer[: self.end] = self.lines[: self.end]
            self.lines = longer


@lean_kernel
def _write_transition(
    lines: Array, at: int, kind: int, changed: IntArray, rows: Array, decay: Array, noise: Array
) -> int:
    end = at + len(rows)
    for i in range(len(rows)):
        copy_into(lines[at + i], rows[i])
        lines[end + 2, 2 + i] = changed[i]
    copy_into(lines[end], decay)
    copy_into(lines[end + 1], noise)
    lines[end + 2, 0], lines[end + 2, 1] = kind, len(rows)
    return end + 3


@lean_kernel
def _write_update(
    lines: Array,
    at: int,
    H: Array,
    variance: Array,
    channels: IntArray,
    latency: int,
    correction: Array,
    gains: Array,
    innovations: Array,
) -> int:
    for i in range(len(H)):
        if not math.isinf(variance[i]):
            copy_into(lines[at], H[i])
            copy_into(lines[at + 1], gains[i])
            innovation, s, channel = innovations[i, 0], innovations[i, 1], float(channels[i])
            put(lines[at + 2], 0, (float(SCALAR), innovation, s, variance[i], channel))
            at += 3
    copy_into(lines[at], correction)
    lines[at + 1, 0], lines[at + 1, 1] = INJECTION, latency
    return at + 2


@inline
def _back_through(changed: IntArray, rows: Array, r: Array, N: Array) -> None:
    """r ← Fᵀ r and N ← Fᵀ N F, for an F that is the identity but for the rows `changed`."""
    picked, change, before = algebra.identity_rows(changed, len(r)), rows.copy(), r.copy()
    for i in range(len(changed)):
        change[i, changed[i]] -= 1.0
        accumulate(r, change[i], before[changed[i]])
    half = product(picked, N)
    add_product(half, product_with_transpose(picked, half), change, 0.5)
    add_product(N, change, half, 1.0)
    add_product(N, half, change, 1.0)


@inline
def _weigh_noise(noise: Array, r: Array, N: Array, evidence: Array) -> None:
    for i in range(len(r)):
        if noise[i]:
            evidence[0, i] += 0.5 * noise[i] * r[i] * r[i]
            evidence[1, i] += 0.5 * noise[i] * N[i, i]


@inline
def _back_over_scalar(entry: Array, r: Array, N: Array, evidence: Array) -> None:
    h, gain, last = entry[0:1], entry[1:2], entry[2]
    innovation, variance, noise, channel = last[1], last[2], last[3], int(last[4])
    m = product(gain, N)
    u, D = innovation / variance - inner(gain[0], r), 1.0 / variance + inner(gain[0], m[0])
    evidence[0, channel] += noise * u * u
    evidence[1, channel] += noise * D
    accumulate(r, h[0], u)
    accumulate(m[0], h[0], -0.5 * D)
    add_product(N, h, m, -1.0)  # N ← N − h mᵀ − m hᵀ
    add_product(N, m, h, -1.0)


@inline
def _back_over_transition(entry: Array, r: Array, N: Array, evidence: Array) -> None:
    rows, decay, noise, last = entry[:-3], entry[-3], entry[-2], entry[-1]
    changed = np.zeros(len(rows), np.int64)
    for i in range(len(rows)):
        changed[i] = last[2 + i]
    if last[0] == STEP:
        _weigh_noise(noise, r, N, evidence)
    for i in range(len(r)):
        r[i] *= decay[i]
    fade(N, decay)
    if len(rows):
        _back_through(changed, rows, r, N)
    if last[0] == STEP:
        _weigh_noise(noise, r, N, evidence)


@kernel
def run_back(lines: Array, r: Array, N: Array, evidence: Array, injections: bool) -> None:
    """Carry r and N from the end of `lines` to their start.

    `evidence` gathers the squared smoothed noise (row 0) and its expected value (row 1), both over
    the assumed variance: a column for each error state, and from the right one for each channel.
    The `injections` matter little to it, and may be left out.
    """
    at = len(lines)
    while at > 0:
        kind, number = lines[at - 1, 0], lines[at - 1, 1]
        if kind == SCALAR:
            _back_over_scalar(lines[at - 3 : at], r, N, evidence)
            at -= 3
        elif kind == INJECTION:
            if injections:
                _back_through(MOVING_ERRORS.copy(), reset_rows(lines[at - 2], int(number)), r, N)
            at -= 2
        else:
            _back_over_transition(lines[at - int(number) - 3 : at], r, N, evidence)
            at -= int(number) + 3
