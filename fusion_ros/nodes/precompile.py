"""`python -m fusion_ros.nodes.precompile`: fill the compile cache, so that no later run waits.

It needs no ROS. With a full cache it returns at once.
"""

from __future__ import annotations

import contextlib
import math
import tempfile
import time
from collections.abc import Iterator, Sequence
from dataclasses import replace

from fusion_ros.core.errors import FusionError
from fusion_ros.core.kernel import COMPILED, cache_root
from fusion_ros.core.samples import EXTERNAL, KIND, SET_POSE, VECTOR, Samples
from fusion_ros.fusion import FILTERS, Fusion
from fusion_ros.nodes.compiled import cache_folder, marks
from fusion_ros.nodes.rehearsal import rehearse
from fusion_ros.settings import load_settings

_UNUSUAL = {
    "platform": "wheeled",
    "use_mag": False,
    "two_d_mode": True,
    "external.mode": "pose",
    "imu.moving_average": 0.02,
}


def _drives() -> Iterator[tuple[dict[str, object], Samples]]:
    """Rest, then a turn, with every kind of sensor and with fixes that come late; and settings."""
    from fusion_ros import simulation as sim

    trajectory = sim.travel(12.0, speed=[(3, 0.0), (6, 5.0)], turn_rate=[(7, 0.0), (8, 0.3)])
    sensors = sim.Sensors(
        mag=sim.Magnetometer(field=(0.0, 2e-5, -4e-5)),
        gnss=sim.Gnss(delay_s=0.3, velocity_std=0.1),
        heading=sim.DualAntenna(outages=((0.0, 10.0),)),
        wheel=sim.Wheels(),
        external=sim.ExternalOdometry(),
    )
    samples = sim.simulate(trajectory, sensors).samples
    ending = samples.rows[-300:]  # there the odometry gives only its twist
    ending[ending[:, KIND] == EXTERNAL, VECTOR : VECTOR + 3] = math.nan
    pose = Samples.pose(SET_POSE, samples.stamp_ns[-20], (0.0, 0.0, 0.0), (1.0, 0.0, 0.0, 0.0))
    samples = Samples.concatenate([samples[:-20], pose, samples[-20:]])
    yield from (({}, samples), (_UNUSUAL, samples))

    further = sim.Sensors(
        sim.Imu(outages=((4.0, 99.0),)), gnss=sim.Gnss(outages=((0.0, 3.0),)),
        orientation=sim.Orientation(), baro=sim.Barometer(), depth=sim.DepthSensor(),
        pose=sim.Pose(), twist=sim.Twist(), more={"imu2": sim.Imu(outages=((8.0, 99.0),))},
    )  # fmt: skip
    gyro_alone = replace(sensors, imu=sim.Imu(accelerometer=False))
    no_imu = replace(further, imu=None, wheel=sim.Wheels(), more={})
    for one in (further, gyro_alone, no_imu, sim.Sensors(None, gnss=sim.Gnss())):
        run = sim.simulate(trajectory, one)
        yield {name: it for name, it in run.settings.items() if name != "datum"}, run.samples


def exercise(name: str, smoother: bool) -> None:
    """Run a filter through all that it can be asked to do."""
    for values, samples in _drives():
        settings = load_settings(values)
        rehearse(name, settings)
        with tempfile.TemporaryDirectory() as folder:
            kept = replace(settings, state_file=f"{folder}/state.json", restore_pose=True)
            for fed in (samples, samples[: len(samples) // 4]):  # the second reads the first's file
                fusion = Fusion(kept, name)
                fusion.feed(fed[:-1]).lla()
                fusion.feed(fed[-1:])
                fusion.health()
                fusion.save_state()
        if smoother:
            with contextlib.suppress(FusionError):  # a filter that has none
                list(Fusion(settings, name).smooth([samples]))


def precompile(filters: Sequence[str], smoothers: bool) -> None:
    if not COMPILED:
        raise FusionError("Nothing to compile: numba is missing, does not load, or is turned off.")
    if cache_root() is None:
        raise FusionError(f"Can't write to {cache_folder()}. Set NUMBA_CACHE_DIR.")
    for name, mark in marks(filters).items():  # named first, so that an edit meanwhile voids them
        whole = mark.with_suffix(".whole")
        if not (whole if smoothers else mark).exists():
            started = time.monotonic()
            exercise(name, smoothers)
            print(f"Compiled {name} in {time.monotonic() - started:.0f} s", flush=True)
            for done in (mark, whole) if smoothers else (mark,):
                done.touch()


if __name__ == "__main__":
    try:
        precompile(FILTERS, smoothers=True)
    except FusionError as error:  # everything still works, interpreted
        print(error)
