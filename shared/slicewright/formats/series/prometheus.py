"""Replies of the Prometheus query API, and series named in its notation."""

import json
import re
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from slicewright.formats.series.completeness import annotations
from slicewright.formats.series.result import Floats, SameTimeError, Series, SeriesFile, tidied
from slicewright.formats.series.times import epoch_seconds
from slicewright.formats.tables import SameTime
from slicewright.model.errors import InputError
from slicewright.model.written_times import EPOCH_SECONDS_END

_SELECTOR = re.compile(r"([\w:.]*)\s*\{(.*)\}")
_MATCHER = re.compile(r'(?<![\w.])([\w.]+)\s*[=:]\s*(?:"((?:[^"\\]|\\.)*)"|([^,]*))')


@dataclass(frozen=True)
class SavedReply(SeriesFile):
    doubts: list[str] = field(default_factory=list)  # The server's signs that data may be missing.


def labels_in(name: str) -> dict[str, str]:
    """The labels of a name such as `up{job="node"}`, which is how Grafana heads a column by default."""
    match = _SELECTOR.fullmatch(name)
    if not match:
        return {}
    labels = {
        key: re.sub(r'\\(["\\])', r"\1", quoted) or bare.strip() for key, quoted, bare in _MATCHER.findall(match[2])
    }
    return ({"__name__": match[1]} if match[1] else {}) | labels


def read_reply(document: Any, source: str, same_time: SameTime | None = None) -> SeriesFile:
    """One reply, or several pages of them; a series that is in several is joined."""
    parts: dict[str, tuple[dict[str, str], list[Floats]]] = {}
    doubts: list[str] = []
    advice: list[str] = []
    for index, result in enumerate(_results(document, source, doubts, advice)):
        try:
            labels = {str(key): str(value) for key, value in result["metric"].items() if value is not None}
            samples = _samples(result)
        except (AttributeError, KeyError, OverflowError, TypeError, ValueError):
            raise InputError(f"{source}: result[{index}]: expected a metric with [time, value] pairs") from None
        parts.setdefault(_name(labels), (labels, []))[1].append(samples)
    series = []
    for name, (labels, pages) in parts.items():
        times, values = np.concatenate(pages).T
        series.append(Series(name, labels, times, values))
    warned = [f"Prometheus warned: {text!r:.300}" for text in dict.fromkeys(doubts + advice)][:10]
    try:
        found = tidied(series, warned, same_time)
    except SameTimeError as error:
        raise InputError(f"{source}: {error}; keep the label that tells them apart, or {error.advice}") from None
    return SavedReply(found.series, found.notes, list(dict.fromkeys(doubts)))


def _results(document: Any, source: str, doubts: list[str], advice: list[str]) -> list[Any]:
    if isinstance(document, list):
        return [result for page in document for result in _results(page, source, doubts, advice)]
    if isinstance(document, dict):
        if document.get("status") == "error":
            raise InputError(f"{source}: holds an error from Prometheus: {document.get('error')!s:.300}")
        for kept, found in zip((doubts, advice), annotations(document), strict=True):
            kept.extend(found)
        if "metric" in document:
            return [document]
        for wrapper in ("response", "data", "result"):
            if wrapper in document:
                return _results(document[wrapper] or [], source, doubts, advice)
    raise InputError(f"{source}: expected a Prometheus query_range reply, with series under data.result")


def _samples(result: dict[str, Any]) -> Floats:
    if "timestamps" in result:  # VictoriaMetrics exports two lists.
        samples = np.array([result["timestamps"], result["values"]], dtype=float).T
    else:
        pairs = [result["value"]] if "value" in result else result["values"] or []
        samples = np.array(pairs, dtype=float).reshape(len(pairs), 2)
    samples[:, 0] = epoch_seconds(samples[:, 0])
    if not ((samples[:, 0] >= 0) & (samples[:, 0] < EPOCH_SECONDS_END)).all():
        raise ValueError("not a time")
    return samples


def _name(labels: dict[str, str]) -> str:
    others = sorted(labels.keys() - {"__name__"})
    inner = ",".join(f"{key}={json.dumps(labels[key], ensure_ascii=False)}" for key in others)
    return labels.get("__name__", "") + (f"{{{inner}}}" if inner else "") or "value"
