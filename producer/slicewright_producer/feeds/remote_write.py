"""Decoding Prometheus remote write 1.0: a protobuf message in Snappy's block format."""

from functools import cache
from typing import Any

import cramjam
from google.protobuf import descriptor_pb2, descriptor_pool, message_factory
from google.protobuf.message import DecodeError

from slicewright.model import limits
from slicewright.model.errors import InputError
from slicewright.model.telemetry import LARGEST_VALUE
from slicewright.planning.network import Network
from slicewright.service.background_batch import Batch
from slicewright.settings import Settings
from slicewright_producer.feeds.mapping import Rule, SeriesMapping, load_mapping

METRIC = "background_load"  # Taken without a mapping file, when labelled like a sample.
_DEFAULT_MAPPING = SeriesMapping(
    series=(
        Rule(name=METRIC, node="{node}", resource="{resource}"),
        Rule(name=METRIC, source="{source}", target="{target}"),
    )
)

# The fields that we read, in the order of their numbers. Metadata, exemplars and histograms are skipped as unknown.
_MESSAGES = {
    "Label": {"name": "string", "value": "string"},
    "Sample": {"value": "double", "timestamp": "int64"},
    "TimeSeries": {"labels": "Label", "samples": "Sample"},
    "WriteRequest": {"timeseries": "TimeSeries"},
}


def pushed_mapping(settings: Settings) -> SeriesMapping:
    return load_mapping(settings.telemetry_mapping) if settings.telemetry_mapping else _DEFAULT_MAPPING


@cache
def write_request() -> Any:
    """The message class. Building it here spares us generated code that is tied to one protobuf release."""
    field_kind = descriptor_pb2.FieldDescriptorProto
    file = descriptor_pb2.FileDescriptorProto(name="remote.proto", syntax="proto3")
    for name, fields in _MESSAGES.items():
        message = file.message_type.add(name=name)
        for number, (field, kind) in enumerate(fields.items(), 1):
            if kind in _MESSAGES:
                message.field.add(name=field, number=number, type_name=f".{kind}", label=field_kind.LABEL_REPEATED)
            else:
                message.field.add(name=field, number=number, type=field_kind.Type.Value(f"TYPE_{kind.upper()}"))
    pool = descriptor_pool.DescriptorPool()
    pool.Add(file)
    return message_factory.GetMessageClass(pool.FindMessageTypeByName("WriteRequest"))


def read_write_request(body: bytes, mapping: SeriesMapping, network: Network) -> Batch:
    """The samples of the series that `mapping` places. A sender may push everything it has; the rest is ignored."""
    keys, times, values = [], [], []
    for series in _decoded(body).timeseries:
        labels = {label.name: label.value for label in series.labels}
        if target := mapping.place(labels.get("__name__", ""), labels):
            resource = network.index.get(target.key)
            factor = target.factor(0 if resource is None else network.amount(resource))
            for sample in series.samples:
                # NaN, which stale markers are too, means missing. A difference of two loads may dip below zero.
                if abs(value := sample.value * factor) <= LARGEST_VALUE:
                    keys.append(target.key)
                    times.append(sample.timestamp / 1000)
                    values.append(max(value, 0))
        if len(keys) > limits.SAMPLES:
            raise _too_large(f"holds more than {limits.SAMPLES:,} samples")
    return Batch.of(keys, times, values)


def _decoded(body: bytes) -> Any:
    try:
        if cramjam.snappy.decompress_raw_len(body) > limits.BULK_BYTES:
            raise _too_large(f"is larger than {limits.BULK_BYTES:,} bytes once decompressed")
        return write_request().FromString(bytes(cramjam.snappy.decompress_raw(body)))
    except (cramjam.DecompressionError, DecodeError):
        message = "request body: expected a remote write 1.0 message, compressed in Snappy's block format"
        raise InputError(message, code="malformed", status=400) from None


def _too_large(how: str) -> InputError:
    return InputError(f"the request body {how}; lower max_samples_per_send", code="too_large", status=413)
