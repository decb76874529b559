"""Each scenario rewrites a log's fixes, and says where the estimate should have been.

outage    Position-only fixes, withheld for 10 s in every 30 s. RMS error at the ends of the gaps.
velocity  The same gaps, with the receiver's velocity where the log has it.
wheeled   The same gaps with all that a ground vehicle has: velocity, wheel speed, platform=wheeled.
tracking  Fixes as a cheap receiver gives them (RTK logs: 1 Hz, 1.5 m noise). RMS error on truth.
spikes    As tracking, with 3 % of fixes and a 3 s burst each minute thrown 15-60 m off.
latency   RTK logs at 1 Hz with 0.3 m noise, stamped 0.25 s too late. RMS error on truth.
"""

from __future__ import annotations

import json
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from scoring.runs import Table, read, take

SCENARIOS = ("outage", "velocity", "wheeled", "tracking", "spikes", "latency")
GAP_S, PERIOD_S, SETTLE_S = 10.0, 30.0, 30.0


@dataclass(frozen=True)
class Trial:
    """One run: the fixes that the estimator gets, and the places where it should have been."""

    fixes: Table
    reference: Table


def metres_per_degree(lat_deg: float) -> np.ndarray:
    """East and north scale of the WGS84 ellipsoid."""
    lat, e2 = np.radians(lat_deg), 6.69437999014e-3
    w = 1 - e2 * np.sin(lat) ** 2
    return np.radians(6378137.0) * np.array([np.cos(lat) / w**0.5, (1 - e2) / w**1.5])


def displaced(fixes: Table, east_north: np.ndarray) -> Table:
    shift = east_north / metres_per_degree(fixes["lat"][0])
    return fixes | {"lon": fixes["lon"] + shift[:, 0], "lat": fixes["lat"] + shift[:, 1]}


def position_only(fixes: Table) -> Table:
    return {name: column for name, column in fixes.items() if name not in ("ve", "vn", "vu")}


def cheapened(fixes: Table, sigma: float, rng: np.random.Generator) -> Table:
    fixes = take(position_only(fixes), np.unique(np.floor(fixes["t"]), return_index=True)[1])
    noise = rng.normal(0, sigma, (len(fixes["t"]), 3))
    std = np.full(len(noise), sigma)
    noisy = {"alt": fixes["alt"] + 2 * noise[:, 2], "std_e": std, "std_n": std, "std_u": 2 * std}
    return displaced(fixes, noise[:, :2]) | noisy


def spiked(fixes: Table, start: float, rng: np.random.Generator) -> Table:
    t = fixes["t"]
    angle, size = rng.uniform(0, 2 * np.pi, len(t)), rng.uniform(15, 60, len(t))
    offset = size[:, None] * np.column_stack([np.cos(angle), np.sin(angle)])
    shift = offset * ((rng.random(len(t)) < 0.03) & (t > start))[:, None]
    for begin in np.arange(start + 10, t[-1], 60):
        shift[(t >= begin) & (t < begin + 3)] = offset[np.searchsorted(t, begin)]
    return displaced(fixes, shift)


def settled_time(fixes: Table) -> float:
    """SETTLE_S after the vehicle first is 8 m from its start: time enough to find a heading."""
    moved = np.column_stack([fixes["lon"] - fixes["lon"][0], fixes["lat"] - fixes["lat"][0]])
    far = np.linalg.norm(moved * metres_per_degree(fixes["lat"][0]), axis=1) > 8
    return float(fixes["t"][np.argmax(far)]) + SETTLE_S


def gapped(fixes: Table, start: float) -> Iterator[Trial]:
    t = fixes["t"]
    if t[-1] - start < 2 * PERIOD_S:  # too few gaps for a figure that means anything
        return
    for phase in (0.0, PERIOD_S / 2):
        kept, ends = np.ones(len(t), bool), []
        for begin in np.arange(start + phase, t[-1] - GAP_S - 1, PERIOD_S):
            kept &= (t < begin) | (t >= begin + GAP_S)
            late = np.flatnonzero((t > begin + GAP_S - 1.5) & (t < begin + GAP_S - 0.3))
            ends.extend(late[-1:])
        if ends:
            yield Trial(take(fixes, kept), take(fixes, np.array(ends)))


def trials(log: Path, scenario: str, seed: int) -> Iterator[Trial]:
    """The runs of one scenario on one log; none where the log lacks what the scenario needs."""
    facts = json.loads((log / "log.json").read_text())
    fixes = read(log / "gnss.csv.gz")
    fixes = fixes | {"t": fixes["t"] - facts["gnss_lag_s"]}
    if not facts["velocity_usable"]:
        fixes = position_only(fixes)
    start = settled_time(fixes)
    if scenario == "outage":
        yield from gapped(position_only(fixes), start)
    elif scenario in ("velocity", "wheeled"):
        if facts["wheeled"] if scenario == "wheeled" else "ve" in fixes:
            yield from gapped(fixes, start)
    elif facts["truth_usable"] and (facts["rtk"] or scenario != "latency"):
        truth = read(log / "truth.csv.gz")
        truth = take(truth, (truth["t"] > start) & (truth["t"] < fixes["t"][-1] - 1))
        for repeat in range(2):
            rng = np.random.default_rng([seed, repeat])
            if scenario == "latency":
                yield Trial(cheapened(fixes | {"t": fixes["t"] + 0.25}, 0.3, rng), truth)
                continue
            given = cheapened(fixes, 1.5, rng) if facts["rtk"] else position_only(fixes)
            yield Trial(spiked(given, start, rng) if scenario == "spikes" else given, truth)
