"""Internal. The calls that watch and back up the service."""

import time
from collections.abc import Iterator

import httpx

from slicewright.client.connection import Connection
from slicewright.model.errors import SlicewrightError
from slicewright.model.events import Event
from slicewright.model.replies import AuditReport


class OperationCalls(Connection):
    def audit(self) -> AuditReport:
        return AuditReport.model_validate_json(self._call("GET", "/v1/audit", patience=600).content)

    def export(self) -> bytes:
        """Everything stored, in the form that `slicewright restore` reads."""
        return b"".join(self.export_chunks())

    def export_chunks(self) -> Iterator[bytes]:
        """Like `export`, but yields the data as it arrives."""
        with self._open("GET", "/v1/export", timeout=httpx.Timeout(self._timeout + 600, connect=5)) as answer:
            yield from answer.iter_bytes()

    def metrics(self) -> str:
        return self._call("GET", "/metrics").text

    def ready(self) -> bool:
        """Whether a request would be decided now."""
        try:
            return self._call("GET", "/readyz").is_success
        except SlicewrightError:
            return False

    def events(self, after: str | None = None, *, follow: bool = True) -> Iterator[Event]:
        """Events after the id `after`: "0" for all that are kept, None for new ones only.

        Once connected it resumes by itself after an outage. Without `follow` it ends when it has caught up.
        """
        connected = False
        while True:
            headers = {"Last-Event-ID": after} if after else {}
            try:
                with self._open("GET", "/v1/events", params={"follow": follow}, headers=headers, timeout=45) as answer:
                    connected = True
                    for line in _lines(answer):
                        if line.startswith("id: "):
                            after = line[4:]
                        elif line.startswith("data: "):
                            yield Event.model_validate_json(line[6:])
                if not follow:
                    return
            except SlicewrightError as error:
                if not (connected and follow and error.status >= httpx.codes.INTERNAL_SERVER_ERROR):
                    raise
            time.sleep(0.5)


def _lines(answer: httpx.Response) -> Iterator[str]:
    """Yields the lines of complete events only, so that a broken connection cannot skip an event."""
    pending = b""
    for chunk in answer.iter_bytes():
        *events, pending = (pending + chunk).split(b"\n\n")
        for event in events:
            yield from event.decode().split("\n")
