"""A node that is either always active, or has the states and services of a lifecycle node."""

from __future__ import annotations

import functools
from collections.abc import Callable
from typing import Any

from lifecycle_msgs.srv import ChangeState
from rclpy.lifecycle import LifecycleNodeMixin, TransitionCallbackReturn
from rclpy.node import Node


class ManageableNode(LifecycleNodeMixin, Node):
    """Only a parameter says whether it is managed, so the state machine comes after the node."""

    def __init__(self, name: str) -> None:
        Node.__init__(self, name, automatically_declare_parameters_from_overrides=True)
        self.is_configured = self.is_active = True

    def become_managed(self, clean_up: Callable[[], None]) -> None:
        """`clean_up` is called whenever the node ceases to be configured."""
        LifecycleNodeMixin.__init__(self)
        self.is_configured = self.is_active = False
        self._clean_up = clean_up
        (service,) = [it for it in self.services if it.srv_type is ChangeState]
        service.callback = functools.partial(_refusing_the_impossible, service.callback)

    def enable(self) -> None:
        """Become active, from whichever state but the final one."""
        try:
            if not self.is_configured:
                self.trigger_configure()
            if not self.is_active:
                self.trigger_activate()
        except RuntimeError:
            self.get_logger().warning("The node has been shut down, so it can't be enabled.")

    def _enter(self, configured: bool, active: bool = False) -> TransitionCallbackReturn:
        if self.is_configured and not configured:
            self._clean_up()
        self.is_configured, self.is_active = configured, active
        return TransitionCallbackReturn.SUCCESS

    def on_configure(self, _: object) -> TransitionCallbackReturn:
        return self._enter(configured=True)

    def on_activate(self, _: object) -> TransitionCallbackReturn:
        return self._enter(configured=True, active=True)

    def on_cleanup(self, _: object) -> TransitionCallbackReturn:
        return self._enter(configured=False)

    on_deactivate = on_configure
    on_shutdown = on_cleanup


def _refusing_the_impossible(change_state: Callable, request: Any, response: Any) -> Any:
    """rclpy raises at a transition that the present state lacks, which would end the node."""
    try:
        return change_state(request, response)
    except RuntimeError:
        response.success = False
        return response
