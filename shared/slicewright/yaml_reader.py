"""Internal. YAML without its surprises: `NO` and `1.10` stay text, keys are distinct, aliases are bounded."""

import re
from collections.abc import Iterator
from typing import Any, NoReturn

import yaml

from slicewright.model import limits
from slicewright.model.errors import InputError
from slicewright.syntax_hints import yaml_hint

_LOADER = getattr(yaml, "CSafeLoader", yaml.SafeLoader)
_WORDS = {"": None, "~": None, "null": None, "true": True, "false": False}
_NUMBER = re.compile(r"-?\d{1,18}(\.\d{1,20})?", re.ASCII)
_TAG_DIRECTIVE = re.compile("%TAG(?<![^\n\r\x85\u2028\u2029\ufeff]%TAG)[^\n]*")
_TAG_CHARACTERS = 1000


def parse_yaml(text: str, source: str, limit: int | None = None) -> list[Any]:
    """The documents in `text`. We build them from the parser's events, so limits apply before memory is spent.

    With its aliases written out, the text may take `limit` bytes; without one, they may add as much as a topology.
    """
    # The parser compares each directive with every other, and copies its prefix into each tag.
    if sum(map(len, _TAG_DIRECTIVE.findall(text))) > _TAG_CHARACTERS:
        raise InputError(f"{source}: %TAG lines take more than {_TAG_CHARACTERS:,} characters", code="limit_exceeded")
    written = len(text.encode(errors="replace"))
    try:
        return list(
            _Builder(yaml.parse(text, _LOADER), source, written, limit or written + limits.BULK_BYTES).documents()
        )
    except yaml.MarkedYAMLError as error:
        cause = f"not valid YAML: {error.problem}"
        if mark := error.problem_mark:
            cause = f"line {mark.line + 1}: {cause}{yaml_hint(text, mark.line)}"
    except yaml.YAMLError as error:
        cause = f"not valid YAML: {str(error).splitlines()[0]}"
    raise InputError(f"{source}: {cause}", code="malformed", status=400)


def _scalar(event: yaml.ScalarEvent) -> Any:
    """Only a number that reads back as written becomes one. Numeric fields parse the others, such as `1e-3`."""
    text: str = event.value
    if event.style or event.tag == "tag:yaml.org,2002:str":
        return text
    if match := _NUMBER.fullmatch(text):
        number = float(text) if match[1] else int(text)
        return number if str(number) == text else text
    return _WORDS.get(text.lower(), text)


class _Builder:
    def __init__(self, events: Iterator[yaml.Event], source: str, written: int, limit: int) -> None:
        self._events, self._source = events, source
        self._anchors: dict[str, tuple[Any, int, int, int]] = {}  # value, size in values, in bytes, and height
        self._size = self._bytes = self._copied = self._deepest = 0
        self._expanded, self._limit = written, limit

    def documents(self) -> Iterator[Any]:
        for event in self._events:
            if isinstance(event, yaml.NodeEvent) and (value := self._value(event, 0)) is not None:
                yield value

    def _value(self, event: Any, depth: int) -> Any:
        if isinstance(event, yaml.AliasEvent):
            return self._alias(event, depth)
        size, start, deepest = self._size, self._bytes, self._deepest
        self._size, self._deepest = size + 1, 0
        self._reach(event, depth)
        self._count(event)
        if isinstance(event, yaml.ScalarEvent):
            value = _scalar(event)
        elif isinstance(event, yaml.SequenceStartEvent):
            value = [self._value(item, depth + 1) for item in self._children()]
        else:
            value = self._mapping(depth + 1)
        if event.anchor:
            self._anchors[event.anchor] = (value, self._size - size, self._bytes - start, self._deepest - depth)
        self._deepest = max(self._deepest, deepest)
        return value

    def _alias(self, event: Any, depth: int) -> Any:
        if event.anchor not in self._anchors:
            self._fail(event, f"the alias *{event.anchor} has no anchor before it")
        value, size, length, height = self._anchors[event.anchor]
        self._size += size
        self._copied += size
        if self._copied > limits.ALIAS_EXPANSION:
            self._fail(event, f"aliases expand to more than {limits.ALIAS_EXPANSION:,} values", "limit_exceeded")
        self._bytes += length
        self._expanded += length
        if self._expanded > self._limit:
            self._fail(event, f"aliases expand to more than {self._limit:,} bytes", "limit_exceeded")
        self._reach(event, depth + height)
        return value

    def _count(self, event: Any) -> None:
        """Two bytes stand for the brackets or separators."""
        self._bytes += 2 + (len(event.value.encode(errors="replace")) if isinstance(event, yaml.ScalarEvent) else 0)

    def _reach(self, event: Any, depth: int) -> None:
        self._deepest = max(self._deepest, depth)
        if depth > limits.NESTING:
            self._fail(event, f"nested more than {limits.NESTING} levels deep", "limit_exceeded")

    def _children(self) -> Iterator[Any]:
        while not isinstance(event := next(self._events), yaml.CollectionEndEvent):
            yield event

    def _mapping(self, depth: int) -> dict[str, Any]:
        own: dict[str, Any] = {}
        bases: list[dict[str, Any]] = []
        for key in self._children():
            if not isinstance(key, yaml.ScalarEvent):
                self._fail(key, "a key must be plain text")
            self._count(key)
            value = self._value(next(self._events), depth)
            if key.value == "<<" and not key.style:
                for base in value if isinstance(value, list) else [value]:
                    if not isinstance(base, dict):
                        self._fail(key, "<< must refer to a mapping")
                    bases.append(base)
            elif key.value in own:
                self._fail(key, f"the key {key.value!r:.80} is repeated")
            else:
                own[key.value] = value
        return {key: value for mapping in (*reversed(bases), own) for key, value in mapping.items()} if bases else own

    def _fail(self, event: Any, message: str, code: str = "invalid_input") -> NoReturn:
        raise InputError(f"{self._source}: line {event.start_mark.line + 1}: {message}", code=code)
