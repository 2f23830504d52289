"""The choices that shape a decision."""

from dataclasses import dataclass

from slicewright.model.plan import Engine, Sizing


@dataclass(frozen=True)
class Options:
    sizing: Sizing = "exact"
    engine: Engine = "auto"
    time_limit: float = 2.0  # Seconds for one slice, its explanation included.
    joint_time_limit: float = 8.0  # Seconds for a joint solve.
    ignore_background: bool = False
    seed: int = 0
