"""Means and integrals of unevenly sampled signals, at any times."""

from __future__ import annotations

import numpy as np

from fusion_ros.core.arrays import Array

MAX_STEP_S = 1.0  # nothing is integrated across a longer gap


def integral(t: Array, values: Array) -> Array:
    """The running integral, by trapezoids. Values may be complex."""
    steps = np.diff(t)
    areas = 0.5 * (values[1:] + values[:-1]) * np.where(steps < MAX_STEP_S, steps, 0.0)
    return np.concatenate([[0.0], np.cumsum(areas)])


def change(t: Array, values: Array, at: Array, span: float) -> Array:
    """The difference across `span` seconds around each time of `at`."""
    return np.interp(at + 0.5 * span, t, values) - np.interp(at - 0.5 * span, t, values)


def mean(t: Array, values: Array, at: Array, span: float) -> Array:
    """The mean over `span` seconds around each time of `at`."""
    return change(t, integral(t, values), at, span) / span


def covered(t: Array, at: Array, span: float, max_step: float = MAX_STEP_S) -> np.ndarray:
    """Whether there are samples, with no gap, all through `span` around each time of `at`."""
    gaps = np.concatenate([[0], np.cumsum(np.diff(t) >= max_step)])
    inside = (at - 0.5 * span >= t[0]) & (at + 0.5 * span <= t[-1])
    return inside & (change(t, gaps, at, span) == 0)


def ticks(t: Array, step: float) -> Array:
    """Times about `step` apart wherever there are samples."""
    return t[np.diff(np.floor(t / step), prepend=-np.inf) > 0]


def correlation(a: Array, b: Array) -> float:
    a, b = a - a.mean(), b - b.mean()
    size = np.linalg.norm(a) * np.linalg.norm(b)
    return float(np.vdot(a, b).real / size) if size > 1e-12 else 0.0
