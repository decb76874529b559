"""A record of what a filter did, and the backward pass over it.

The pass is the Bryson-Frazier form of the Rauch-Tung-Striebel smoother. It carries back r, what
later measurements say of the error, and N, the covariance of r. It serves twice:

- the smoothed state is x + P r, with covariance P − P N P;
- the smoothed noise is Q r, so r² against N tells whether a noise was assumed too high or too low.
"""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from fusion_ros.core.arrays import Array
from fusion_ros.core.kernel import kernel
from fusion_ros.estimators.inertial import algebra
from fusion_ros.estimators.inertial.eskf import Linear, Update
from fusion_ros.estimators.inertial.motion import Transition, reset_rows
from fusion_ros.estimators.inertial.state import MOVING, SIZE, WANDER

# An entry is some lines of SIZE numbers. Its last line starts with its kind, to be read backwards.
STEP = 0  # the transition's rows, decay and noise
JUMP = 1  # the same, for a restart, whose noise says nothing of the sensors
SCALAR = 2  # h, gain, and then: kind, innovation, its variance, noise variance, channel
RESET = 3  # the correction
LONGEST_ENTRY = 32


class Tape:
    """Written a page at a time. Old pages are kept only for a smoother."""

    def __init__(self) -> None:
        self.lines = np.empty((0, SIZE))
        self.end = 0
        self.kept: list[Any] | None = None  # pages, and whatever the smoother puts between them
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

    def turn_page(self) -> None:
        self.keep()
        self.end = self._kept_to = 0

    def record_transition(self, transition: Transition, kind: int) -> None:
        self._make_room()
        self.end = _write_transition(self.lines, self.end, kind, *transition)

    def record_update(self, linear: Linear, done: Update, channels: tuple[int, int, int]) -> None:
        self._make_room()
        self.end = _write_update(self.lines, self.end, linear.H, linear.variance, channels, *done)

    def _make_room(self) -> None:
        if self.end + LONGEST_ENTRY > len(self.lines):
            longer = np.empty((2 * self.end + 8 * LONGEST_ENTRY, SIZE))
            longer[: self.end] = self.lines[: self.end]
            self.lines = longer


@kernel
def _write_transition(
    lines: Array, at: int, kind: int, rows: Array, decay: Array, noise: Array
) -> int:
    np.positive(rows.reshape(-1), lines[at : at + MOVING].reshape(-1))  # a quick copy
    lines[at + MOVING] = decay
    lines[at + MOVING + 1] = noise
    lines[at + MOVING + 2, 0] = kind
    return at + MOVING + 3


@kernel
def _write_update(
    lines: Array,
    at: int,
    H: Array,
    variance: Array,
    channels: tuple[int, int, int],
    correction: Array,
    gains: Array,
    innovations: Array,
    spreads: Array,
) -> int:
    for i in range(len(H)):
        if not math.isinf(variance[i]):
            lines[at], lines[at + 1] = H[i], gains[i]
            last = lines[at + 2]
            last[0], last[1], last[2] = SCALAR, innovations[i], spreads[i]
            last[3], last[4] = variance[i], channels[i]
            at += 3
    lines[at] = correction
    lines[at + 1, 0] = RESET
    return at + 2


@kernel
def _back_through(rows: Array, r: Array, N: Array) -> None:
    """r ← Fᵀ r and N ← Fᵀ N F, for an F that is the identity but for its last rows."""
    change = rows.copy()  # F = I + change, in those rows
    for i in range(MOVING):
        change[i, WANDER + i] -= 1.0
    r += r[WANDER:] @ change
    corner = N[WANDER:, WANDER:].copy()
    half = corner @ change
    np.add(N[WANDER:], 0.5 * half, half)
    algebra.add_product(N, change, half)
    algebra.add_product(N, half, change)


@kernel
def _weigh_noise(noise: Array, r: Array, N: Array, evidence: Array) -> None:
    evidence[0, :SIZE] += 0.5 * noise * r * r
    evidence[1, :SIZE] += 0.5 * noise * np.diag(N)


@kernel
def run_back(lines: Array, r: Array, N: Array, evidence: Array, resets: bool) -> None:
    """Carry r and N from the end of `lines` to their start.

    `evidence` gathers the squared smoothed noise (row 0) and its expected value (row 1), both over
    the assumed variance: a column for each error state, and then one for each channel.
    The `resets` matter little to it, and may be left out.
    """
    at, pair = len(lines), np.empty((3, SIZE))
    while at > 0:
        last = lines[at - 1]
        if last[0] == SCALAR:
            h, gain, innovation, spread = lines[at - 3], lines[at - 2], last[1], last[2]
            Nk = N @ gain
            u, D = innovation / spread - gain @ r, 1.0 / spread + gain @ Nk
            evidence[0, SIZE + int(last[4])] += last[3] * u * u
            evidence[1, SIZE + int(last[4])] += last[3] * D
            r += u * h
            pair[0] = pair[2] = h  # N ← N + h mᵀ + m hᵀ
            pair[1] = 0.5 * D * h - Nk
            algebra.add_product(N, pair[:2], pair[1:])
            at -= 3
        elif last[0] == RESET:
            if resets:
                _back_through(reset_rows(lines[at - 2]), r, N)
            at -= 2
        else:
            decay, noise = lines[at - 3], lines[at - 2] * (last[0] == STEP)
            _weigh_noise(noise, r, N, evidence)
            r *= decay
            algebra.fade(N, decay)
            _back_through(lines[at - MOVING - 3 : at - 3], r, N)
            _weigh_noise(noise, r, N, evidence)
            at -= MOVING + 3
