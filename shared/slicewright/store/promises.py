"""The last count of promises kept, which all processes share for their metrics."""

from slicewright.store.database import Database

_TURN_MS = 300_000  # If the process that counts dies, another takes over after this.


def take_turn(database: Database) -> bool:
    return bool(database.run("live", "SET", "promises:pause", 1, "NX", "PX", _TURN_MS, when_full=True))


def store_count(database: Database, text: str, pause_seconds: float) -> None:
    database.run("live", "SET", "promises", text, when_full=True)
    database.run("live", "SET", "promises:pause", 1, "PX", max(round(1000 * pause_seconds), 1), when_full=True)


def last_count(database: Database) -> str:
    text: bytes = database.read(("GET", "live:promises"))[0] or b""
    return text.decode()
