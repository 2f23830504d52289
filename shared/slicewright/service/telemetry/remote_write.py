"""Decoding Prometheus remote write 1.0: a protobuf message in Snappy's block format."""

import logging
from collections.abc import Iterable
from functools import cache
from typing import Any, NamedTuple

import cramjam
from google.protobuf import descriptor_pb2, descriptor_pool, message_factory
from google.protobuf.message import DecodeError

from slicewright.formats.series.mapping import MappingRule, SeriesMapping, Target, load_from, load_mapping
from slicewright.logs import log
from slicewright.model import limits
from slicewright.model.errors import InputError
from slicewright.planning.capacity.network import Network
from slicewright.service.telemetry.batch import SampleBatch
from slicewright.settings import Settings

METRIC = "background_load"  # Taken without a mapping file, when labelled like a sample.
_DEFAULT_MAPPING = SeriesMapping(
    series=(
        MappingRule(name=METRIC, node="{node}", resource="{resource}"),
        MappingRule(name=METRIC, source="{source}", target="{target}"),
    )
)

# The fields that we read, in the order of their numbers. Metadata, exemplars and histograms are skipped as unknown.
_MESSAGES = {
    "Label": {"name": "string", "value": "string"},
    "Sample": {"value": "double", "timestamp": "int64"},
    "TimeSeries": {"labels": "bytes", "samples": "Sample"},  # Labels are decoded only for a series not seen before.
    "WriteRequest": {"timeseries": "TimeSeries"},
}
_REPEATED = ("labels", "samples", "timeseries")
_REMEMBERED = 1 << 18  # Series.
_EXAMPLES = 3
# Two kinds, so that the few series that were meant to count are not lost among the many that were not.
_UNSELECTED = "left out as unmapped, since no rule selects them"
_UNPLACED = "left out as unmapped, since their labels fit none of the rules that select them"


class Unmapped(NamedTuple):
    samples: int = 0
    warnings: tuple[str, ...] = ()


def pushed_mapping(settings: Settings) -> SeriesMapping:
    if not settings.telemetry_mapping:
        return _DEFAULT_MAPPING
    mapping = load_mapping(settings.telemetry_mapping)
    if idle := [f"series[{position}]" for position, rule in enumerate(mapping.series) if rule.needs_evaluating]:
        cause = "remote write cannot evaluate a query; record it in Prometheus, and give the rule the record's name"
        log("telemetry.rules_unused", logging.WARNING, file=str(settings.telemetry_mapping), rules=idle, cause=cause)
    return mapping


@cache
def message_class(wanted: str) -> Any:
    """A protobuf class. Building it here spares us generated code that is tied to one protobuf release."""
    field_kind = descriptor_pb2.FieldDescriptorProto
    file = descriptor_pb2.FileDescriptorProto(name="remote.proto", syntax="proto3")
    for name, fields in _MESSAGES.items():
        message = file.message_type.add(name=name)
        for number, (field, kind) in enumerate(fields.items(), 1):
            label = field_kind.LABEL_REPEATED if field in _REPEATED else field_kind.LABEL_OPTIONAL
            if kind in _MESSAGES:
                message.field.add(name=field, number=number, label=label, type_name=f".{kind}")
            else:
                scalar = field_kind.Type.Value(f"TYPE_{kind.upper()}")
                message.field.add(name=field, number=number, label=label, type=scalar)
    pool = descriptor_pool.DescriptorPool()
    pool.Add(file)
    return message_factory.GetMessageClass(pool.FindMessageTypeByName(wanted))


class Receiver:
    """Turns request bodies into batches. A sender may push everything it has: what no rule places is left out."""

    def __init__(self, mapping: SeriesMapping) -> None:
        self._mapping = mapping
        self._targets: dict[int, Target | str] = {}  # Or why there is none. By the hash of a series' labels.

    def read(self, body: bytes, network: Network) -> tuple[SampleBatch, Unmapped]:
        """The samples that a rule maps to a resource, and a count and warnings for the others."""
        keys: list[str] = []
        examples: dict[str, list[str]] = {_UNPLACED: [], _UNSELECTED: []}
        times, values, unmapped = [], [], 0
        try:
            for series in _decoded(body):
                if isinstance(target := self._target(tuple(series.labels)), str):
                    unmapped += len(series.samples)
                    if series.samples and len(examples[target]) < _EXAMPLES:
                        examples[target].append(_spelled(_labels(series.labels)))
                    continue
                if len(keys) + len(series.samples) > limits.SAMPLES:
                    raise _too_large(f"holds more than {limits.SAMPLES:,} samples")
                resource = network.index.get(target.key)
                factor = target.factor(0 if resource is None else network.amount(resource))
                for sample in series.samples:
                    if (load := load_from(sample.value * factor)) is not None:
                        keys.append(target.key)
                        times.append(sample.timestamp / 1000)
                        values.append(load)
        except (cramjam.DecompressionError, DecodeError):
            message = "request body: expected a remote write 1.0 message, compressed in Snappy's block format"
            raise InputError(message, code="malformed", status=400) from None
        warnings = tuple(f"{kind}: {'; '.join(dict.fromkeys(names))}" for kind, names in examples.items() if names)
        return SampleBatch.of(keys, times, values), Unmapped(unmapped, warnings)

    def _target(self, encoded: tuple[bytes, ...]) -> Target | str:
        targets, identity = self._targets, hash(encoded)
        if identity not in targets:
            if len(targets) >= _REMEMBERED:
                targets = self._targets = {}  # Replaced rather than cleared, as other threads are reading it.
            labels = _labels(encoded)
            name = labels.get("__name__", "")
            target = self._mapping.place(name, labels)
            targets[identity] = target or (_UNPLACED if self._mapping.selects(name, labels) else _UNSELECTED)
        return targets[identity]


def _labels(encoded: Iterable[bytes]) -> dict[str, str]:
    return {label.name: label.value for label in map(message_class("Label").FromString, encoded)}


def _spelled(labels: dict[str, str]) -> str:
    others = ",".join(f'{name}="{value:.100}"' for name, value in labels.items() if name != "__name__")
    return f"{labels.get('__name__', '')}{{{others}}}"[:300]


def _decoded(body: bytes) -> Any:
    if cramjam.snappy.decompress_raw_len(body) > limits.BULK_BYTES:
        raise _too_large(f"is larger than {limits.BULK_BYTES:,} bytes once decompressed")
    series = message_class("WriteRequest").FromString(bytes(cramjam.snappy.decompress_raw(body))).timeseries
    if len(series) > limits.SAMPLES:
        raise _too_large(f"holds more than {limits.SAMPLES:,} series")
    return series


def _too_large(how: str) -> InputError:
    return InputError(f"the request body {how}; lower max_samples_per_send", code="too_large", status=413)
