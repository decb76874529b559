"""Noise scales that are learned from the data, by variance component estimation."""

from __future__ import annotations

from dataclasses import dataclass

# Evidence is counted in degrees of freedom.
PRIOR_WEIGHT = 1.0  # what the starting value is worth
MEMORY = 30.0  # older evidence fades beyond this, so that a scale follows a change


@dataclass
class NoiseScale:
    """A factor on an assumed variance.

    Where the variance is right, the smoothed noise is as large as the smoother expects. The ratio
    of the two is the factor by which it is wrong (Förstner's estimate).
    """

    columns: list[int]  # of the history's evidence: states from the left, channels from the right
    low: float
    high: float
    scale: float = 1.0
    weight: float = 0.0
    is_idle: bool = False  # the noise of its states is another's for now

    def learn(self, evidence: list[list[float]]) -> None:
        observed, expected = (sum([row[column] for column in self.columns]) for row in evidence)
        if self.is_idle or not expected > 0.0:
            return
        weight = self.weight + PRIOR_WEIGHT
        self.set(self.scale * (weight + observed) / (weight + expected))
        self.weight = min(0.5 * self.weight + expected, MEMORY)

    def forget(self) -> None:
        self.weight = 0.0
        self.set(1.0)

    def set(self, scale: float) -> None:
        self.scale = min(max(scale, self.low), self.high)


UNLEARNED = NoiseScale([-1], 1.0, 1.0)  # for a row whose evidence goes nowhere
