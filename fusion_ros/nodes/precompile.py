"""`python -m fusion_ros.nodes.precompile`: fill the compile cache, so that no later run waits.

It needs no ROS. With a full cache it returns at once.
"""

from __future__ import annotations

import math
import multiprocessing
import os
import sys
import tempfile
import threading
import time
from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor
from dataclasses import replace
from itertools import islice

import numpy as np

from fusion_ros.commands.inspect.units import turns_unfelt
from fusion_ros.core import cache
from fusion_ros.core.compiler import BESIDE
from fusion_ros.core.errors import FusionError
from fusion_ros.core.kernel import COMPILED, NOTICE
from fusion_ros.core.record import record
from fusion_ros.core.samples import EXTERNAL, KIND, SET_POSE, VECTOR, Samples
from fusion_ros.filter.estimator import METHODS
from fusion_ros.fusion import FILTERS, Fusion
from fusion_ros.fusion.checks.alarms import Alarms
from fusion_ros.fusion.checks.degrees import Degrees
from fusion_ros.fusion.checks.motion import Motion
from fusion_ros.nodes.rehearsal import rehearse
from fusion_ros.settings import load_settings

NOTICE.disabled = True  # that is what was asked for
RATE_HZ = 50.0
# Two groups that have few kernels in common.
SHARES = (tuple(METHODS), tuple(name for name in FILTERS if name not in METHODS))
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
    imu = sim.Imu(rate_hz=RATE_HZ)
    sensors = sim.Sensors(
        imu,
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
        replace(imu, outages=((4.0, 99.0),)), gnss=sim.Gnss(outages=((0.0, 3.0),)),
        orientation=sim.Orientation(), baro=sim.Barometer(), depth=sim.DepthSensor(),
        pose=sim.Pose(), twist=sim.Twist(), more={"imu2": replace(imu, outages=((8.0, 99.0),))},
    )  # fmt: skip
    gyro_alone = replace(sensors, imu=replace(imu, accelerometer=False))
    no_imu = replace(further, imu=None, wheel=sim.Wheels(), more={})
    for one in (further, gyro_alone, no_imu, sim.Sensors(None, gnss=sim.Gnss())):
        run = sim.simulate(trajectory, one)
        yield {name: it for name, it in run.settings.items() if name != "datum"}, run.samples


def exercise(names: tuple[str, ...]) -> None:
    """Run filters through all that they can be asked to do. They share the sensors' kernels."""
    for name in names:
        for values, samples in islice(_drives(), None if name == "eskf" else 1):
            settings = load_settings(values)
            rehearse(name, settings)
            with tempfile.TemporaryDirectory() as folder:
                kept = replace(settings, state_file=f"{folder}/state.json", restore_pose=True)
                for fed in (samples, samples[: len(samples) // 4]):  # the second reads the file
                    fusion = Fusion(kept, name)
                    fusion.feed(fed[:-1]).lla()
                    fusion.feed(fed[-1:])
                    fusion.health()
                    fusion.save_state()
            list(Fusion(settings, name).smooth([samples]))


def _exercise_inspect() -> None:
    turns_unfelt(np.zeros(1), np.zeros((1, 6)), record(Motion), record(Degrees), record(Alarms))


def precompile(processes: int) -> None:
    if not COMPILED:
        raise FusionError("Nothing to compile: numba is missing, does not load, or is turned off.")
    if cache.writable_folder() is None:
        raise FusionError(f"Can't write to {cache.folder()}. Set NUMBA_CACHE_DIR.")
    mark, started = cache.mark(), time.monotonic()  # named first, so that an edit voids it
    if mark.exists():
        return
    print("Compiling the filters, once for all later runs.", flush=True)
    if processes > 1:
        with ProcessPoolExecutor(processes, multiprocessing.get_context("spawn")) as pool:
            list(pool.map(exercise, SHARES))
    else:
        exercise(sum(SHARES, ()))
    _exercise_inspect()
    mark.touch()
    print(f"Compiled in {time.monotonic() - started:.0f} s.")


def _beside_a_job() -> None:
    import fcntl

    def end_with_the_job() -> None:
        os.read(0, 1)  # the pipe closes however the job ends
        os._exit(1)

    threading.Thread(target=end_with_the_job, daemon=True).start()
    cache.folder().mkdir(parents=True, exist_ok=True)
    with (cache.folder() / "lock").open("w") as lock:
        fcntl.flock(lock, fcntl.LOCK_EX)  # several jobs take turns, since each needs much memory
        precompile(1)


if __name__ == "__main__":
    if BESIDE in sys.argv:
        _beside_a_job()
    else:
        try:
            precompile(min(len(SHARES), os.cpu_count() or 1))
        except FusionError as error:  # everything still works, interpreted
            print(error)
