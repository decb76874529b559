"""Nodes as real processes, and a probe that talks to them over DDS on this machine only.

Importing this needs no ROS. Nothing here sleeps for a fixed time: it waits for conditions.
"""

import math
import os
import signal
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import yaml

PATIENCE_S = 60.0  # only ever used up by a failing test
ASK_AGAIN_S = 5.0
CHECKOUT = Path(__file__).resolve().parents[2]


def keep_dds_local():
    """Give this process and its children a domain of their own, unless they have one."""
    os.environ["ROS_AUTOMATIC_DISCOVERY_RANGE"] = "LOCALHOST"
    os.environ.pop("ROS_STATIC_PEERS", None)
    if os.environ.get("ROS_DISTRO") == "humble":
        os.environ["ROS_LOCALHOST_ONLY"] = "1"
    os.environ.setdefault("ROS_DOMAIN_ID", str(20 + os.getpid() % 81))


class Process:
    """A Python process, ended by its pid on leaving a `with` block."""

    def __init__(self, *arguments, env=None):
        keep_dds_local()
        environment = os.environ | (env or {})
        paths = [environment.get("PYTHONPATH"), str(CHECKOUT)]
        environment["PYTHONPATH"] = os.pathsep.join(filter(None, paths))
        self._folder = tempfile.TemporaryDirectory()
        environment["ROS_LOG_DIR"] = self._folder.name
        self._log = Path(self._folder.name) / "output"
        self._last_output = ""
        with self._log.open("w") as log:
            self.popen = subprocess.Popen(
                [sys.executable, *map(str, arguments)],
                env=environment, stdin=subprocess.DEVNULL, stdout=log, stderr=log,
            )  # fmt: skip

    @property
    def output(self):
        """All that it has printed so far."""
        return self._log.read_text(errors="replace") if self._log.exists() else self._last_output

    @property
    def alive(self):
        return self.popen.poll() is None

    def wait(self):
        """The exit status, once it has ended by itself."""
        return self.popen.wait(PATIENCE_S)

    def stop(self, number=signal.SIGINT):
        self.popen.send_signal(number)
        return self.wait()

    def __enter__(self):
        return self

    def __exit__(self, *_):
        try:
            self.stop()
        finally:
            self.popen.kill()
            self.popen.wait()
            self._last_output = self.output
            self._folder.cleanup()
            print(self._last_output, end="")  # pytest shows it if the test fails


def start_node(executable, *ros_arguments, parameters=None, namespace=None, env=None):
    """Start one of the package's nodes, as its console script does."""
    arguments = list(ros_arguments)
    if namespace:
        arguments += ["-r", f"__ns:=/{namespace.lstrip('/')}"]
    for name, value in (parameters or {}).items():
        text = yaml.safe_dump(value, default_flow_style=True, width=10**6).splitlines()[0]
        arguments += ["-p", f"{name}:={text}"]
    script = (
        f"import sys; sys.argv[0] = {executable!r}; "
        f"from fusion_ros.nodes.{executable} import main; sys.exit(main())"
    )
    return Process("-c", script, "--ros-args", *arguments, env=env)


class Probe:
    """A node in this process, for a `with` block. It spins only inside `wait` and `call`.

    Waiting fails at once if one of the `watched` processes ends.
    """

    def __init__(self, *watched, namespace=None):
        import rclpy
        from rclpy.executors import SingleThreadedExecutor

        keep_dds_local()
        self.watched = list(watched)
        self._context = rclpy.Context()
        rclpy.init(args=[], context=self._context)
        self.node = rclpy.create_node(
            "probe",
            context=self._context,
            namespace=namespace,
            enable_rosout=False,
            start_parameter_services=False,
        )
        self.executor = SingleThreadedExecutor(context=self._context)
        self.executor.add_node(self.node)

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.executor.shutdown()
        self.node.destroy_node()
        self._context.shutdown()

    def wait(self, condition, what="a condition"):
        """Spin until `condition()` is true, and return its value."""
        deadline = time.monotonic() + PATIENCE_S
        while not (value := condition()):
            for process in self.watched:
                assert process.alive, f"a node ended during the wait for {what}:\n{process.output}"
            assert time.monotonic() < deadline, f"waited in vain for {what}"
            self.executor.spin_once(timeout_sec=0.02)
        return value

    def listen(self, message_type, topic, qos=5000, raw=False):
        """A list that collects the topic's messages. Waits until someone publishes it."""
        received = []
        subscription = self.node.create_subscription(
            message_type, topic, received.append, qos, raw=raw
        )
        name = subscription.topic_name
        # Humble's subscriptions can't tell whether they are matched.
        count = getattr(subscription, "get_publisher_count", None)
        self.wait(count or (lambda: self.node.count_publishers(name)), f"a publisher of {name}")
        return received

    def publisher(self, message_type, topic, qos=5000, subscribers=1):
        """A publisher, reliable by default. Waits until it has that many subscribers."""
        publisher = self.node.create_publisher(message_type, topic, qos)
        self.wait(
            lambda: publisher.get_subscription_count() >= subscribers, f"a subscriber of {topic}"
        )
        return publisher

    def shake_hands(self, node):
        """Return once that node has found all that this probe has made so far."""
        from rcl_interfaces.srv import ListParameters

        self.call(ListParameters, f"{node}/list_parameters")

    def call(self, service_type, name, **request):
        """The service's response."""
        client = self.node.create_client(service_type, name)
        try:
            self.wait(client.service_is_ready, f"the service {name}")
            future, asked_at = None, -math.inf

            def answered():
                nonlocal future, asked_at
                if future and future.done():
                    return True
                # Fast DDS drops a response if the server has yet to find this client's reader.
                if time.monotonic() > asked_at + ASK_AGAIN_S:
                    future = client.call_async(service_type.Request(**request))
                    asked_at = time.monotonic()
                return False

            self.wait(answered, f"an answer from {name}")
            return future.result()
        finally:
            self.node.destroy_client(client)
