"""Every setting, defined once."""

from fusion_ros.settings.loading import changed_values, definitions, load_settings, values_of
from fusion_ros.settings.tree import Settings

__all__ = ["Settings", "changed_values", "definitions", "load_settings", "values_of"]
