"""Horizontal error on recorded drives, walks and flights, beside the best peer's on each."""

from __future__ import annotations

import csv
from pathlib import Path
from typing import NamedTuple

import numpy as np

from fusion_ros.fusion import Estimates
from scoring.runs import Method, Table, replay
from scoring.scenarios import metres_per_degree, trials

RADIUS_95 = 2.448  # the 95 % radius of a 2-D unit normal


class Score(NamedTuple):
    log: str
    error_m: float  # RMS
    peer: str
    peer_error_m: float
    sigmas: np.ndarray  # each error, in the filter's own sigmas

    @property
    def ratio(self) -> float:
        return self.error_m / self.peer_error_m


def score(method: Method, scenario: str, log: Path, seed: int) -> Score | None:
    """None if the log lacks what the scenario needs."""
    wheeled = scenario == "wheeled"
    files = [log / f"{name}.csv.gz" for name in ("imu", "mag", "wheel")[: 2 + wheeled]]
    runs = [
        errors(replay(method, files, {"gnss": trial.fixes}, wheeled), trial.reference)
        for trial in trials(log, scenario, seed)
    ]
    if not runs:
        return None
    metres, sigmas = map(np.concatenate, zip(*runs, strict=True))
    best, peer = best_peers(log.parent / "peers.csv").get((scenario, log.name), (np.nan, "none"))
    return Score(log.name, float(np.sqrt(np.mean(metres**2))), peer, best, sigmas)


def errors(estimates: Estimates, reference: Table) -> tuple[np.ndarray, np.ndarray]:
    """Horizontal errors in metres and in sigmas; infinite where there is no estimate."""
    lat, lon, _ = estimates.lla().T
    known, t = np.isfinite(lat), reference["t"]
    times = estimates.stamp_ns[known] / 1e9
    if len(times) < 2:
        return np.full(len(t), np.inf), np.full(len(t), np.inf)

    def at(*columns: np.ndarray) -> np.ndarray:
        return np.column_stack([np.interp(t, times, column[known]) for column in columns])

    miss = at(lon, lat) - np.column_stack([reference["lon"], reference["lat"]])
    miss *= metres_per_degree(reference["lat"][0])
    miss[(t < times[0]) | (t > times[-1] + 0.2)] = np.inf
    std = at(*(np.sqrt(estimates.position_cov[:, axis, axis]) for axis in (0, 1)))
    return np.linalg.norm(miss, axis=1), np.linalg.norm(miss / std, axis=1)


def best_peers(table: Path) -> dict[tuple[str, str], tuple[float, str]]:
    """The lowest error, and whose it is, for each scenario and log."""
    best: dict[tuple[str, str], tuple[float, str]] = {}
    if table.exists():
        with table.open() as file:
            for row in csv.DictReader(file):
                key, entry = (row["scenario"], row["log"]), (float(row["error_m"]), row["peer"])
                best[key] = min(best.get(key, entry), entry)
    for (scenario, log), entry in list(best.items()):
        if scenario in ("outage", "velocity"):
            best["wheeled", log] = min(best.get(("wheeled", log), entry), entry)
    return best
