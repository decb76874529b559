"""What is wrong around the node, as opposed to in its data."""

from __future__ import annotations

from collections.abc import Iterable
from typing import Any


class Troubles:
    """A subject is logged once. Subjects are a fixed few, so nothing here grows with the input."""

    def __init__(self, logger: Any) -> None:
        self.standing: dict[str, str] = {}
        self._logger = logger
        self._logged: set[str] = set()

    def tell(self, notices: Iterable[tuple[str, str]]) -> None:
        """Log `Fusion`'s notices, which it gives once each."""
        for level, text in notices:
            # rclpy ties a severity to the line that logs it.
            if level == "info":
                self._logger.info(text)
            elif level == "warning":
                self._logger.warning(text)
            else:
                self._logger.error(text)

    def mention(self, subject: str, text: str) -> None:
        if subject not in self._logged:
            self._logged.add(subject)
            self._logger.warning(text)

    def report(self, subject: str, text: str) -> None:
        """Mention it, and show it in /diagnostics until it is cleared."""
        self.standing[subject] = text
        self.mention(subject, text)

    def clear(self, subject: str) -> None:
        self.standing.pop(subject, None)
