"""Random processes that give the same numbers however a run is cut into pieces."""

from __future__ import annotations

import math
import zlib

import numpy as np
from scipy.signal import lfilter

from fusion_ros.core.arrays import Array


class Noise:
    """One sensor's random numbers. Each name is a stream of its own, with a row for each sample."""

    def __init__(self, seed: int, sensor: str) -> None:
        self._seed, self._sensor = seed, sensor
        self._streams: dict[str, np.random.Generator] = {}
        self._last: dict[str, Array] = {}

    def white(self, name: str, count: int, width: int = 3) -> Array:
        return self._stream(name).standard_normal((count, width))

    def uniform(self, name: str, count: int, width: int = 1) -> Array:
        return self._stream(name).random((count, width))

    def running_sum(self, name: str, steps: Array, start: Array | float = 0.0) -> Array:
        before = self._last.get(name, np.zeros(steps.shape[1]) + start)
        sums = np.cumsum(np.vstack([before, steps]), axis=0)
        self._last[name] = sums[-1].copy()
        return sums[1:]

    def walk(self, name: str, count: int, dt: float, width: int = 3) -> Array:
        """A random walk from zero, whose variance grows by one each second."""
        return self.running_sum(name, math.sqrt(dt) * self.white(name, count, width))

    def wander(self, name: str, count: int, dt: float, time_constant_s: float) -> Array:
        """A stationary first-order Gauss-Markov process of unit variance."""
        keep = math.exp(-dt / time_constant_s)
        before = self._last[name] if name in self._last else self.white(name, 1)
        fresh = math.sqrt(1.0 - keep**2) * self.white(name, count)
        values, _ = lfilter([1.0], [1.0, -keep], fresh, axis=0, zi=keep * before)
        self._last[name] = values[-1:].copy()
        return values

    def _stream(self, name: str) -> np.random.Generator:
        if name not in self._streams:
            key = zlib.crc32(f"{self._sensor} {name}".encode())
            self._streams[name] = np.random.default_rng([self._seed, key])
        return self._streams[name]
