"""Every setting, defined once."""

from fusion_ros.settings.tree import Settings

__all__ = ["Settings"]
