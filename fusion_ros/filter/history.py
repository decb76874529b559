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
from fusion_ros.core.kernel import kernel
from fusion_ros.filter import algebra
from fusion_ros.filter.algebra import Transition
from fusion_ros.filter.eskf import Measurement, Update
from fusion_ros.filter.motion import reset_rows
from fusion_ros.filter.state import MOVING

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


@kernel
def _write_transition(
    lines: Array, at: int, kind: int, changed: IntArray, rows: Array, decay: Array, noise: Array
) -> int:
    end = at + len(rows)
    np.positive(rows.reshape(-1), lines[at:end].reshape(-1))  # a quick copy
    lines[end], lines[end + 1] = decay, noise
    lines[end + 2, 0], lines[end + 2, 1] = kind, len(rows)
    lines[end + 2, 2 : 2 + len(rows)] = changed
    return end + 3


@kernel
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
    innovation_variances: Array,
) -> int:
    for i in range(len(H)):
        if not math.isinf(variance[i]):
            lines[at], lines[at + 1] = H[i], gains[i]
            last = lines[at + 2]
            last[0], last[1], last[2] = SCALAR, innovations[i], innovation_variances[i]
            last[3], last[4] = variance[i], channels[i]
            at += 3
    lines[at] = correction
    lines[at + 1, 0], lines[at + 1, 1] = INJECTION, latency
    return at + 2


@kernel
def _back_through(changed: IntArray, rows: Array, r: Array, N: Array) -> None:
    """r ← Fᵀ r and N ← Fᵀ N F, for an F that is the identity but for the rows `changed`."""
    picked = algebra.identity_rows(changed, len(r))
    change = rows - picked
    r += picked @ r @ change
    half = picked @ N
    half += 0.5 * (half @ picked.T) @ change
    algebra.add_product(N, change, half)
    algebra.add_product(N, half, change)


@kernel
def _weigh_noise(noise: Array, r: Array, N: Array, evidence: Array) -> None:
    evidence[0, : len(r)] += 0.5 * noise * r * r
    evidence[1, : len(r)] += 0.5 * noise * np.diag(N)


@kernel
def run_back(lines: Array, r: Array, N: Array, evidence: Array, injections: bool) -> None:
    """Carry r and N from the end of `lines` to their start.

    `evidence` gathers the squared smoothed noise (row 0) and its expected value (row 1), both over
    the assumed variance: a column for each error state, and from the right one for each channel.
    The `injections` matter little to it, and may be left out.
    """
    at, pair = len(lines), np.empty((3, len(r)))
    while at > 0:
        last = lines[at - 1]
        if last[0] == SCALAR:
            h, gain, innovation, variance = lines[at - 3], lines[at - 2], last[1], last[2]
            Nk = N @ gain
            u, D = innovation / variance - gain @ r, 1.0 / variance + gain @ Nk
            evidence[0, int(last[4])] += last[3] * u * u
            evidence[1, int(last[4])] += last[3] * D
            r += u * h
            pair[0] = pair[2] = h  # N ← N + h mᵀ + m hᵀ
            pair[1] = 0.5 * D * h - Nk
            algebra.add_product(N, pair[:2], pair[1:])
            at -= 3
        elif last[0] == INJECTION:
            if injections:
                _back_through(np.arange(MOVING), reset_rows(lines[at - 2], int(last[1])), r, N)
            at -= 2
        else:
            count, decay, noise = int(last[1]), lines[at - 3], lines[at - 2] * (last[0] == STEP)
            _weigh_noise(noise, r, N, evidence)
            r *= decay
            algebra.fade(N, decay)
            if count:
                changed = last[2 : 2 + count].astype(np.int64)
                _back_through(changed, lines[at - count - 3 : at - 3], r, N)
            _weigh_noise(noise, r, N, evidence)
            at -= count + 3
