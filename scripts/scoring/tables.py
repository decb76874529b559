"""The scores as Markdown, each beside its target."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

import numpy as np

from scoring import attitude, navigation, odometry
from scoring.runs import Method

ESKF = Method("eskf", False)
# The most that a geometric mean may be.
TARGETS = {
    ESKF: {
        "outage": 0.72, "velocity": 0.82, "wheeled": 0.55, "tracking": 0.85, "spikes": 0.8,
        "latency": 0.45, "6-axis": 1.2, "9-axis": 1.2,
        "wheels": 1.0, "cheap_imu": 1.0, "imu_gaps": 0.9, "external": 1.0,
    },
    Method("eskf", True): {"outage": 0.2, "tracking": 0.75},
    Method("complementary", False): {"6-axis": 0.85, "9-axis": 0.85},
    Method("complementary", True): {"6-axis": 1.0, "9-axis": 1.0},
}  # fmt: skip
LIKE_ESKF = (Method("ekf", False), Method("ukf", False))
OF_ESKF = 1.25  # their means, at most, over the ESKF's
WORST_RATIO, LEAST_INSIDE, LEAST_MEDIAN_SIGMAS = 1.1, 0.9, 0.7
WORST_ODOMETRY_RATIO = 1.15

NavigationScores = dict[tuple[Method, str], list[navigation.Score]]  # by method and scenario
AttitudeScores = dict[tuple[Method, str], list[attitude.Score]]
OdometryScores = dict[tuple[Method, str], list[odometry.Score]]


def navigation_tables(results: NavigationScores) -> Iterator[str]:
    summary = []
    for (method, scenario), scores in results.items():
        target = _target(results, method, scenario)
        inside, median = _honesty(np.concatenate([score.sigmas for score in scores]))
        judged = method == ESKF
        summary.append((
            f"`{method}`", scenario, _at_most(_mean(scores), target),
            _at_most(max(score.ratio for score in scores), WORST_RATIO if judged else None),
            _at_least(inside, LEAST_INSIDE if judged else None, ".1%"),
            _at_least(median, LEAST_MEDIAN_SIGMAS if judged else None, ".2f"),
        ))  # fmt: skip
    honesty = ("Inside the 95 % ellipse", "Median error, σ")
    head = ("Filter", "Scenario", "Geometric mean", "Worst log", *honesty)
    yield _table("Navigation: error over the best peer's", head, summary)

    head = ("Scenario", "Log", "Error, m", "Best peer", "Its error, m", "Ratio", *honesty)
    for method in dict.fromkeys(method for method, _ in results):
        rows = [
            (
                scenario, score.log, f"{score.error_m:.2f}", score.peer,
                f"{score.peer_error_m:.2f}", f"{score.ratio:.2f}",
                *map(format, _honesty(score.sigmas), (".0%", ".2f")),
            )
            for (scored, scenario), scores in results.items() if scored == method
            for score in scores
        ]  # fmt: skip
        yield _table(f"Navigation by log: `{method}`", head, rows)


def odometry_tables(results: OdometryScores) -> Iterator[str]:
    summary = []
    for (method, scenario), scores in results.items():
        worst = max(score.ratio for score in scores)
        summary.append((
            f"`{method}`", scenario, _at_most(_mean(scores), _target(results, method, scenario)),
            _at_most(worst, WORST_ODOMETRY_RATIO if method == ESKF else None),
        ))  # fmt: skip
    head = ("Filter", "Scenario", "Geometric mean", "Worst log")
    yield _table("Odometry: error over the plain method's", head, summary)

    head = ("Scenario", "Log", "Error, m", "Plain method, m", "Ratio")
    for method in dict.fromkeys(method for method, _ in results):
        rows = [
            (scenario, score.log, *(f"{x:.3f}" for x in score[1:]), f"{score.ratio:.2f}")
            for (scored, scenario), scores in results.items()
            if scored == method
            for score in scores
        ]
        yield _table(f"Odometry by log: `{method}`", head, rows)


def attitude_tables(results: AttitudeScores) -> Iterator[str]:
    summary = [
        (f"`{method}`", scenario, _at_most(_mean(scores), TARGETS.get(method, {}).get(scenario)))
        for (method, scenario), scores in results.items()
    ]
    yield _table("Attitude: error over VQF's", ("Filter", "Scenario", "Geometric mean"), summary)

    for method in dict.fromkeys(method for method, _ in results):
        peer = "Offline VQF, °" if method.smooth else "VQF, °"
        rows = [
            (scenario, score.log, *(f"{x:.2f}" for x in (*score[1:], score.ratio)))
            for (scored, scenario), scores in results.items()
            if scored == method
            for score in scores
        ]
        head = ("Scenario", "Log", "Error, °", peer, "Ratio")
        yield _table(f"Attitude by log: `{method}`", head, rows)


def _target(
    results: NavigationScores | OdometryScores, method: Method, scenario: str
) -> float | None:
    if method in LIKE_ESKF and (ESKF, scenario) in results:
        return OF_ESKF * _mean(results[ESKF, scenario])
    return TARGETS.get(method, {}).get(scenario)


def _mean(scores: Sequence[navigation.Score | odometry.Score | attitude.Score]) -> float:
    return float(np.exp(np.mean(np.log([score.ratio for score in scores]))))


def _honesty(sigmas: np.ndarray) -> tuple[float, float]:
    return float(np.mean(sigmas < navigation.RADIUS_95)), float(np.median(sigmas))


def _at_most(value: float, target: float | None) -> str:
    if target is None:
        return f"{value:.3f}"
    return f"{value:.3f} ({'' if value <= target else '**misses** '}≤ {target:.2f})"


def _at_least(value: float, target: float | None, form: str) -> str:
    if target is None:
        return f"{value:{form}}"
    return f"{value:{form}} ({'' if value >= target else '**misses** '}≥ {target:{form}})"


def _table(title: str, head: Sequence[str], rows: Sequence[Sequence[str]]) -> str:
    lines = [f"| {' | '.join(row)} |" for row in (head, *rows)]
    return "\n".join([f"## {title}", "", lines[0], "|---" * len(head) + "|", *lines[1:], ""])
