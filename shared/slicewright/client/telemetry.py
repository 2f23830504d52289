"""Internal. The calls about telemetry."""

from collections.abc import Iterable
from datetime import datetime
from typing import Any

from slicewright.client.connection import LONGEST_WAIT, Connection, Document, plain
from slicewright.model.errors import SlicewrightError
from slicewright.model.telemetry import Sample, TelemetryCleared, TelemetryReceipt
from slicewright.model.usage import UsageSample


class TelemetryCalls(Connection):
    def send_telemetry(
        self, samples: Iterable[Sample | UsageSample | Document], *, wait: float = 0
    ) -> TelemetryReceipt:
        """With `wait`, return only when the reserves reflect the samples, or after that many seconds."""
        return self._receipt("/v1/telemetry", samples, wait=min(wait, LONGEST_WAIT))

    def preview_telemetry(self, samples: Iterable[Sample | UsageSample | Document]) -> TelemetryReceipt:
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
        query = _stretch(node, resource, source, target, start, end)
        answer = self._call("DELETE", "/v1/telemetry", wait=min(wait, LONGEST_WAIT), **query)
        return TelemetryCleared.model_validate_json(answer.content)

    def replace_telemetry(
        self,
        samples: Iterable[Sample | Document],
        node: str | None = None,
        resource: str | None = None,
        *,
        source: str | None = None,
        target: str | None = None,
        start: datetime | str | None = None,
        end: datetime | str | None = None,
        wait: float = 0,
    ) -> TelemetryReceipt:
        """`clear_telemetry` and `send_telemetry` for one resource, in one step."""
        query = _stretch(node, resource, source, target, start, end)
        return self._receipt("/v1/telemetry", samples, "PUT", wait=min(wait, LONGEST_WAIT), **query)

    def _receipt(
        self, path: str, samples: Iterable[Sample | UsageSample | Document], method: str = "POST", **query: Any
    ) -> TelemetryReceipt:
        try:
            answer = self._call(method, path, {"samples": list(map(plain, samples))}, **query)
        except SlicewrightError as error:
            if str(error).startswith(f"{self._name} answered 413"):  # A proxy's refusal, which has no code of ours.
                error.code = "too_large"
            raise
        return TelemetryReceipt.model_validate_json(answer.content)


def _stretch(*values: datetime | str | None) -> dict[str, Any]:
    """Returns the query parameters that name a resource and a time range."""
    named = zip(("node", "resource", "source", "target", "from", "to"), values, strict=True)
    return {name: value.isoformat() if isinstance(value, datetime) else value for name, value in named}
