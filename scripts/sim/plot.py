"""A column for each drive: its tracks from above, and their errors."""

from __future__ import annotations

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from fusion_ros.commands.figures import new_figure, save_figure
from sim import course
from sim.score import Score

COLOURS = {"wheels alone": "C3", "odom": "C0", "map": "C2"}


def _along_course(place: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    turned = place * np.exp(-1j * course.START_YAW)
    return turned.real, turned.imag


def plot(path: Path, scores: Sequence[Score]) -> None:
    width = max(3.4 * len(scores), 7.0)
    figure = new_figure("In Gazebo, steering by eskf_node", width, 5.2)
    shared = {"sharex": "row", "sharey": "row", "gridspec_kw": {"height_ratios": (3, 2)}}
    columns = figure.subplots(2, len(scores), squeeze=False, **shared).T
    for score, (above, in_time) in zip(scores, columns, strict=True):
        truth = score.truth
        if score.fixes is not None:
            above.plot(*_along_course(score.fixes.place), ".", color="C1", ms=1.5, label="fixes")
        above.plot(*_along_course(truth.place), color="0.75", linewidth=5, label="truth")
        for name, track in score.tracks.items():
            above.plot(*_along_course(track.place), color=COLOURS[name], linewidth=1, label=name)
            in_time.plot(track.t, track.distances(truth), color=COLOURS[name], linewidth=1)
        above.plot(*_along_course(course.WAYPOINTS), "k+", label="waypoints")
        for name, place in course.OBSTACLES.items():
            above.text(place.real, place.imag, name, ha="center", va="center", color="0.3")
        above.set(title=score.drive.name.replace("_", " "), xlabel="m", aspect="equal")
        in_time.set(xlabel="time (s)", yscale="log")
    columns[0][1].set(ylabel="error (m)", ylim=(0.01, None))
    labelled = {line.get_label(): line for above, _ in columns for line in above.lines}
    figure.legend(labelled.values(), labelled, loc="outside lower center", ncols=len(labelled))
    save_figure(figure, path)
