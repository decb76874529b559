"""`managed: true`, driven as a lifecycle manager does it."""

import pytest
from support.live import Probe, start_node
from support.robot import Monitor, Robot, drive, stamp_ns

from fusion_ros.core.samples import FIX, IMU, KIND, MAG

pytestmark = pytest.mark.live


def test_a_managed_node_publishes_only_while_it_is_active():
    from geometry_msgs.msg import PointStamped
    from lifecycle_msgs.msg import Transition
    from lifecycle_msgs.srv import ChangeState, GetState
    from std_srvs.srv import Empty
    from tf2_msgs.msg import TFMessage

    def change(name):
        transition = Transition(id=getattr(Transition, f"TRANSITION_{name}"))
        done = probe.call(ChangeState, "/held/eskf_node/change_state", transition=transition)
        return done.success, probe.call(GetState, "/held/eskf_node/get_state").current_state.label

    def send(second):
        """Services are answered after the samples that came before them."""
        robot.send(samples[seconds == second])
        probe.shake_hands("/held/eskf_node")

    samples = drive(4.99).samples
    seconds = (samples.stamp_ns - samples.stamp_ns[0]) // 10**9
    with (
        start_node("eskf_node", namespace="held", parameters={"managed": True}) as node,
        Probe(node) as probe,
    ):
        monitor, transforms = Monitor(probe, "held/eskf_node"), probe.listen(TFMessage, "/tf")
        points = probe.listen(PointStamped, "/held/gps/fix_point")
        robot = Robot(probe, "held", (IMU, MAG, FIX))
        send(0)
        assert change("ACTIVATE") == (False, "unconfigured")
        assert change("CONFIGURE") == (True, "inactive")
        send(1)
        assert not (robot.answers or transforms or points or monitor.arrays)
        assert change("ACTIVATE") == (True, "active")
        robot.play(samples[seconds == 2])
        assert monitor.wait("imu")["received"] == "100"  # none while unconfigured
        assert change("DEACTIVATE") == (True, "inactive")
        send(3)
        assert change("CLEANUP") == (True, "unconfigured")
        probe.call(Empty, "/held/enable")  # configures and activates
        robot.play(samples[seconds == 4])
        assert monitor.wait("imu")["received"] == "50"  # a fresh filter
        assert change("ACTIVE_SHUTDOWN") == (True, "finalized")
        probe.call(Empty, "/held/enable")
        assert change("CONFIGURE") == (False, "finalized")
        assert node.stop() == 0
    while_active = samples[(samples.rows[:, KIND] == IMU) & ((seconds == 2) | (seconds == 4))]
    assert [stamp_ns(answer) for answer in robot.answers] == while_active.stamp_ns.tolist()
    assert len(transforms) == len(while_active)
