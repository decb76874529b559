"""Every setting, defined once."""

from fusion_ros.settings.loading import definitions, load_settings, values_of
from fusion_ros.settings.tree import Settings

__all__ = ["Settings", "definitions", "load_settings", "values_of"]
