"""The product's own error."""


class FusionError(ValueError):
    """Input that can't be used. The message names the cause and the remedy."""
