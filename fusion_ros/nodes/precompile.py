"""`python -m fusion_ros.nodes.precompile`: fill the compile cache, so that no later run waits.

It needs no ROS. With a full cache it returns at once.
"""

from __future__ import annotations

import contextlib
import time
from collections.abc import Sequence

from fusion_ros.core.errors import FusionError
from fusion_ros.core.kernel import COMPILED, cache_root
from fusion_ros.core.samples import SET_POSE, Samples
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


def _drive() -> Samples:
    """Rest, then a turn, with every kind of sensor and with fixes that come late."""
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
    pose = Samples.pose(SET_POSE, samples.stamp_ns[-20], (0.0, 0.0, 0.0), (1.0, 0.0, 0.0, 0.0))
    return Samples.concatenate([samples[:-20], pose, samples[-20:]])


def exercise(name: str, smoother: bool) -> None:
    """Run a filter through all that it can be asked to do."""
    rehearse(name)
    samples = _drive()
    for values in ({}, _UNUSUAL):
        settings = load_settings(values)
        fusion = Fusion(settings, name)
        fusion.feed(samples[:-1]).lla()
        fusion.feed(samples[-1:])
        fusion.health()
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
