"""Internal. The calls about telemetry."""

from collections.abc import Iterable
from datetime import datetime
from typing import Any

from slicewright.client.connection import LONGEST_WAIT, Connection, Document, plain
from slicewright.model.errors import SlicewrightError
from slicewright.model.telemetry import Sample, TelemetryCleared, TelemetryReceipt


class TelemetryCalls(Connection):
    def send_telemetry(self, samples: Iterable[Sample | Document], *, wait: float = 0) -> TelemetryReceipt:
        """With `wait`, return only when the reserves reflect the samples, or after that many seconds."""
        return self._receipt("/v1/telemetry", samples, wait=min(wait, LONGEST_WAIT))

    def preview_telemetry(self, samples: Iterable[Sample | Document]) -> TelemetryReceipt:
        """The receipt that the samples would get now. Nothing is stored."""
        return self._receipt("/v1/telemetry/preview", samples)

    def clear_telemetry(
        self,
        node: str | None = None,
        resource: str | None = None,
        *,
        source: str | None = None,
        target: str | None = None,
        start: datetime | str | None = None,
        end: datetime | str | None = None,
        wait: float = 30,
    ) -> TelemetryCleared:
        """Forget the samples of a node's resource or a link direction, from `start` to `end`, both included."""
        query: dict[str, Any] = {"node": node, "resource": resource, "source": source, "target": target}
        query |= {
            name: at.isoformat() if isinstance(at, datetime) else at for name, at in (("from", start), ("to", end))
        }
        answer = self._call("DELETE", "/v1/telemetry", wait=min(wait, LONGEST_WAIT), **query)
        return TelemetryCleared.model_validate_json(answer.content)

    def _receipt(self, path: str, samples: Iterable[Sample | Document], **query: Any) -> TelemetryReceipt:
        try:
            answer = self._call("POST", path, {"samples": list(map(plain, samples))}, **query)
        except SlicewrightError as error:
            if str(error).startswith(f"{self._name} answered 413"):  # A proxy's refusal, which has no code of ours.
                error.code = "too_large"
            raise
        return TelemetryReceipt.model_validate_json(answer.content)
