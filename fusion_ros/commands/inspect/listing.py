"""The lines that describe each topic."""

from __future__ import annotations

import numpy as np

from fusion_ros.commands.inspect.streams import Stream

GAP_PERIODS = 5.0


def describe(stream: Stream) -> list[str]:
    role = f"used as {stream.sensor.name}" if stream.used else "not used"
    count, invalid = len(stream.samples), int(np.sum(~stream.valid))
    timing = [f"{count} samples" + f" ({invalid} invalid)" * bool(invalid), *_pace(stream)]
    if stream.stuck:
        timing.append(
            "stamps all zero" if not stream.samples.stamp_ns[-1] else "stamps stand still"
        )
    elif stream.age_s is not None:
        timing.append(f"stamp offset {round(-stream.age_s, 3) + 0.0:+.3f} s from record time")
    frames = [f"frame {frame}" if frame else "frame empty" for frame in stream.frames]
    return [
        f"{stream.topic} ({stream.msgtype}): {role}",
        f"    {', '.join(timing)}",
        f"    {', '.join([*frames, _covariance(stream)])}",
    ]


def _pace(stream: Stream) -> list[str]:
    times_ns = stream.arrival_ns if stream.stuck else stream.samples.stamp_ns
    if times_ns is None or not np.any(np.diff(times_ns) > 0):
        return []
    steps = np.diff(times_ns) / 1e9
    onward = steps[steps >= 0.0]
    # Samples that come in bunches have a median step far below their period.
    usual = onward[onward <= GAP_PERIODS * np.percentile(onward[onward > 0.0], 95)]
    period = float(usual.mean())
    gaps = int(np.sum(onward > max(GAP_PERIODS * period, 2.0 * np.percentile(onward, 95))))
    said = [
        f"{1.0 / period:.1f} Hz",
        f"{gaps or 'no'} gap{'s' * (gaps != 1)} (longest step {steps.max():.3f} s)",
    ]
    disordered = int(np.sum(steps <= 0.0))
    return said + [f"{disordered} stamps repeated or out of order"] * bool(disordered)


def _covariance(stream: Stream) -> str:
    sensor = stream.sensor.type
    columns = zip(sensor.columns, sensor.places, strict=True)
    stds = [place for name, place in columns if name.startswith("std_")]
    if not stds:
        stated = [
            f"{name} sigma {variance**0.5:.3g}" if variance > 0.0 else f"{name} flagged absent"
            for name, variance in stream.variances.items()
            if variance > 0.0 or variance == -1.0
        ]
        return f"covariance: {', '.join(stated)}" if stated else "covariance not given"
    std = stream.samples.rows[stream.valid, stds[0]]
    if not np.isfinite(std).any():
        return "covariance not given"
    return f"covariance: sigma {np.median(std[np.isfinite(std)]):.3g} {sensor.unit}".rstrip()
