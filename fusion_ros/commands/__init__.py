"""The commands of `fusion-ros`."""
