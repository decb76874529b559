"""Statuses as rows of a table, which a kernel can write. Its first row holds their count."""

from __future__ import annotations

import numpy as np

from fusion_ros.core.arrays import Array
from fusion_ros.core.kernel import inline
from fusion_ros.core.track import MeasurementStatus, Outcome
from fusion_ros.geometry.spatial import Vector

# Plain integers, since an enum is slow to look up without numba.
ACCEPTED, RESET = int(Outcome.ACCEPTED), int(Outcome.RESET)
OUTLIER, UNUSED = int(Outcome.OUTLIER), int(Outcome.UNUSED)
DISTURBED, DISAGREES = int(Outcome.DISTURBED), int(Outcome.DISAGREES)
WRONG_SIGN, WRONG_FRAME = int(Outcome.WRONG_SIGN), int(Outcome.WRONG_FRAME)
_OUTCOMES = tuple(Outcome)

# Outcome, test ratio, the innovation, and how many of its three numbers count.
Finding = tuple[int, float, Vector, int]
NOT_USED: Finding = (UNUSED, np.nan, (0.0, 0.0, 0.0), 0)


def new_table(capacity: int) -> Array:
    table = np.empty((capacity + 1, 9))
    table[0, 0] = 0.0
    return table


@inline
def record(table: Array, kind: float, time: float, finding: Finding, samples: float) -> None:
    table[0, 0] += 1.0
    row = table[int(table[0, 0])]
    outcome, test_ratio, innovation, size = finding
    row[0], row[1], row[2], row[3], row[4], row[5] = kind, time, outcome, test_ratio, samples, size
    row[6], row[7], row[8] = innovation


def read(table: Array) -> list[MeasurementStatus]:
    count = int(table[0, 0])
    if count == 0:
        return []
    found = table[1 : count + 1]
    kinds, _, outcomes, _, samples, sizes = found[:, :6].T
    innovations = zip(*found[:, 6:].T.tolist(), strict=True)
    columns = zip(
        kinds.astype(int).tolist(),
        found[:, 1].tolist(),
        map(_OUTCOMES.__getitem__, outcomes.astype(int).tolist()),
        found[:, 3].tolist(),
        [whole[:size] for whole, size in zip(innovations, sizes.astype(int).tolist(), strict=True)],
        samples.astype(int).tolist(),
        strict=True,
    )
    return [MeasurementStatus(*fields) for fields in columns]
