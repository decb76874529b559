"""`replay --report`: one page that says how a run went, and needs no network to open."""

from fusion_ros.commands.report.page import Report

__all__ = ["Report"]
