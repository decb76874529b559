"""Settings of what a node publishes."""

from __future__ import annotations

from dataclasses import dataclass

from fusion_ros.core.setting import setting


@dataclass(frozen=True)
class NodeSettings:
    map_frame: str = setting("map", "The ENU frame at the datum.")
    odom_frame: str = setting("odom", "The frame in which the pose never jumps.")
    base_link_frame: str = setting("base_link", "The robot's frame.")
    publish_tf: bool = setting(True, "Send transforms.", live=True)
    tf_links: str = setting(
        "both", "The links to send: `odom` beside AMCL or SLAM, `map` where a driver owns `odom`.",
        choices=("both", "odom", "map"),
    )  # fmt: skip
    transform_time_offset: float = setting(
        0.0, "Added to the stamps of transforms.", "s", low=-10.0, high=10.0, live=True
    )
    frequency: float = setting(
        0.0, "Highest rate of output; 0 publishes every estimate.", "Hz",
        low=0.0, high=10000.0, live=True,
    )  # fmt: skip
    predict_to_current_time: bool = setting(
        False, "Publish steadily at `frequency`, or else 30 Hz, predicted to the node's clock."
    )
    fixes_in_odom: bool = setting(
        False, "One frame only: `odom` takes every correction, so it jumps, and there is no `map`."
    )
    publish_utm: bool = setting(False, "Send the `utm` frame, once there is a datum.")
    utm_as_parent: bool = setting(False, "Make `utm` the world frame's parent, not its child.")
    managed: bool = setting(False, "Be a lifecycle node, which publishes only while it is active.")
