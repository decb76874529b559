"""Thinning a stream of stamps to a rate."""


class Pace:
    """Lets stamps through at no more than a mean rate."""

    def __init__(self) -> None:
        self._due_ns = 0

    def allows(self, stamp_ns: int, hz: float) -> bool:
        period_ns = int(1e9 / hz) if hz else 0
        early_ns = self._due_ns - stamp_ns
        if 0 < early_ns <= period_ns:
            return False
        # Counting from when it was due keeps the mean rate; after a leap, count afresh.
        self._due_ns = period_ns + (self._due_ns if -period_ns < early_ns <= 0 else stamp_ns)
        return True
