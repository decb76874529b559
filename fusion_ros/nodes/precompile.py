"""`python -m fusion_ros.nodes.precompile`: fill the compile cache, so that no later run waits.

It needs no ROS. With a full cache it returns at once.
"""

from __future__ import annotations

import contextlib
import time

from fusion_ros.core.errors import FusionError
from fusion_ros.core.kernel import COMPILED, cache_root
from fusion_ros.core.samples import SET_POSE, Samples
from fusion_ros.fusion import FILTERS, Fusion
from fusion_ros.nodes.compiled import marker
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


def exercise(name: str) -> None:
    """Run a filter through all that it can be asked to do."""
    rehearse(name)
    samples = _drive()
    for values in ({}, _UNUSUAL):
        settings = load_settings(values)
        fusion = Fusion(settings, name)
        fusion.feed(samples[:-1]).lla()
        fusion.feed(samples[-1:])
        fusion.health()
        with contextlib.suppress(FusionError):  # a filter that has no smoother
            list(Fusion(settings, name).smooth([samples]))


def main() -> None:
    mark = marker()  # before the work, so that an edit in the meantime voids it
    if not COMPILED or mark is None:
        print("Nothing to compile, since numba is not used.")
    elif cache_root() is None:
        print(f"Nothing to compile, since {mark.parent} is read-only. Set NUMBA_CACHE_DIR.")
    elif not mark.exists():
        for name in FILTERS:
            started = time.monotonic()
            exercise(name)
            print(f"Compiled {name} in {time.monotonic() - started:.0f} s", flush=True)
        mark.touch()


if __name__ == "__main__":
    main()
