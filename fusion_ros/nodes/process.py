"""A node as a process: how it starts and how it ends.

Import this before anything heavy, and import the node's own modules inside its factory.
"""

from __future__ import annotations

import os
import signal
import sys
import traceback
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

from fusion_ros.core.cache import SWITCH, choose_kernels
from fusion_ros.core.errors import FusionError
from fusion_ros.nodes.stopping import Stopped, ask_to_stop

_BLAS_THREADS = ("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS", "MKL_NUM_THREADS")


def run(node_factory: Callable[[], Any]) -> int:
    """Make a node and call its `spin`. Returns the exit status.

    That is 0 after Ctrl-C or SIGTERM, and 2, with one line, for input that can't be used.
    """
    _on_stop(lambda *_: os._exit(0))  # nothing needs closing yet
    for name in _BLAS_THREADS:  # the matrices are tiny, so more threads would only spin
        os.environ[name] = "1"
    os.environ.setdefault(SWITCH, "0")
    try:
        _spin_until_stopped(node_factory)
    except Exception as error:
        explanation = _explain(error)
        if explanation is None:
            raise
        print(f"{Path(sys.argv[0]).stem}: {explanation}", file=sys.stderr)
        return 2
    finally:
        _on_stop(signal.SIG_IGN)  # under `ros2 launch`, Ctrl-C comes twice
    return 0


def run_filter(name: str, filters: Mapping[str, str]) -> int:
    """Run a filter's node. `filters` maps each value of `model` to a filter, the default first."""
    should_compile = choose_kernels()

    def make() -> Any:
        from fusion_ros.nodes.filter_node import FilterNode

        return FilterNode(name, filters, should_compile)

    return run(make)


def _on_stop(handler: Any) -> None:
    signal.signal(signal.SIGINT, handler)
    signal.signal(signal.SIGTERM, handler)


def _spin_until_stopped(node_factory: Callable[[], Any]) -> None:
    import rclpy

    from fusion_ros.nodes.arguments import start_ros

    # rclpy's own handlers would end ROS from another thread, in the midst of any call into it.
    _on_stop(ask_to_stop)
    start_ros(sys.argv)
    try:
        node = node_factory()
        try:
            node.spin()
        except Stopped:
            pass
        finally:
            node.destroy_node()
    finally:
        rclpy.shutdown()


def _explain(error: Exception) -> str | None:
    """One line for trouble that the user can mend; None for a fault of ours."""
    if isinstance(error, FusionError):
        return str(error)
    frames = traceback.extract_tb(error.__traceback__)
    if any("transforms3d" in Path(frame.filename).parts for frame in frames):
        return "transforms3d does not fit this numpy: pip install 'transforms3d>=0.4.2'"
    if isinstance(error, ModuleNotFoundError):
        return (
            f"{error}. Source a ROS 2 installation and run `rosdep install --from-paths src`, "
            "or run `make setup` in the checkout."
        )
    return None
