"""The time that a solve may still take."""

from time import monotonic


class OutOfTime(Exception):
    """The deadline passed during work that has no partial result, such as building a model."""


class Deadline:
    def __init__(self, seconds: float) -> None:
        self._end = monotonic() + seconds

    @property
    def left(self) -> float:
        return max(self._end - monotonic(), 0.0)

    def share(self, fraction: float) -> "Deadline":
        """An earlier deadline, after `fraction` of the time that is left."""
        return Deadline(self.left * fraction)

    def check(self) -> None:
        if not self.left:
            raise OutOfTime
