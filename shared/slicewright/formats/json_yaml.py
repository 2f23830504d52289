"""JSON, JSON Lines and YAML. Keys must be distinct and sizes are bounded; in YAML, `NO` and `1.10` stay text."""

import json
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NoReturn

import yaml

from slicewright.formats.text import read_text
from slicewright.model import limits
from slicewright.model.errors import InputError

_JSON_TOKEN = re.compile(r'(?P<text>"(?:[^"\\]|\\.)*+")(?P<colon>\s*:)?|[{}]')
_SPACE = re.compile(r"\s*")

_LOADER = getattr(yaml, "CSafeLoader", yaml.SafeLoader)
_WORDS = {"": None, "~": None, "null": None, "true": True, "false": False}
_NUMBER = re.compile(r"-?\d{1,18}(\.\d{1,20})?", re.ASCII)
_TAG_DIRECTIVE = re.compile("%TAG(?<![^\n\r\x85\u2028\u2029\ufeff]%TAG)[^\n]*")
_TAG_CHARACTERS = 1000

_FENCE = "remove the ``` lines of the Markdown block"


def read_document(path: str | Path) -> Any:
    """A file's data. Several JSON values or YAML documents in one file make a list."""
    return parse_document(read_text(path), str(path))


def is_export(text: str) -> bool:
    """Internal. Whether this starts like the output of `slicewright export`."""
    return bool(re.match(r'\s*\{\s*"kind":\s*"slicewright-export"', text))


def parse_document(text: str, source: str) -> Any:
    """The data in the text of the file named `source`, without the `$schema` that editors look for."""
    is_json = Path(source).suffix.lower() in (".json", ".jsonl", ".ndjson")
    document = parse_json(text, source) if is_json else parse_text(text, source)
    if isinstance(document, dict):
        document.pop("$schema", None)
    return document


def parse_text(text: str, source: str, limit: int | None = None) -> Any:
    """JSON or YAML, whichever it is. `limit` bounds its bytes once aliases are written out."""
    if text.lstrip().startswith(("{", "[")):
        try:
            return parse_json(text, source)
        except InputError as error:
            if re.match(r'[\s\[{]*"', text):
                raise error from None
    return _one_or_list(_parse_yaml(text, source, limit), source)


def parse_json(text: str, source: str) -> Any:
    """JSON, or JSON Lines. A repeated key is an error."""
    # Other threads run only while the decoder is in a Python function, so a large text gets one for each number.
    numbers: dict[str, Any] = {"parse_int": lambda digits: int(digits), "parse_float": lambda digits: float(digits)}
    decoder = json.JSONDecoder(object_pairs_hook=_distinct, **(numbers if len(text) > limits.REQUEST_BYTES else {}))
    values, position = [], 0
    try:
        while (position := _skip_space(text, position)) < len(text):
            value, position = decoder.raw_decode(text, position)
            values.append(value)
    except json.JSONDecodeError as error:
        cause = f"line {error.lineno}, column {error.colno}: not valid JSON: {error.msg}"
        cause += _json_hint(text, error.pos)
    except RecursionError:
        raise _too_deep(source) from None
    except KeyError:
        cause = _repeated_key(text)
    except ValueError:
        cause = "a number has too many digits"
    else:
        _check_depth(values, source)
        return _one_or_list(values, source)
    raise InputError(f"{source}: {cause}", code="malformed", status=400)


def _skip_space(text: str, position: int) -> int:
    match = _SPACE.match(text, position)
    return match.end() if match else position


def _distinct(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    mapping = dict(pairs)
    if len(mapping) < len(pairs):
        raise KeyError
    return mapping


def _repeated_key(text: str) -> str:
    """Finds the repeated key's line, which the decoder does not report. No value is quoted, as it may be a secret."""
    open_objects: list[set[str]] = []
    for token in _JSON_TOKEN.finditer(text):
        if token[0] == "{":
            open_objects.append(set())
        elif token[0] == "}":
            open_objects.pop()
        elif token["colon"]:
            if (key := json.loads(token["text"])) in open_objects[-1]:
                line = text.count("\n", 0, token.start()) + 1
                return f"line {line}: the key {key!r:.80} is repeated"
            open_objects[-1].add(key)
    return "a key is repeated"


def _check_depth(level: list[Any], source: str) -> None:
    for _ in range(limits.NESTING + 1):
        containers = [value for value in level if isinstance(value, dict | list)]
        if not containers:
            return
        level = [item for value in containers for item in (value.values() if isinstance(value, dict) else value)]
    raise _too_deep(source)


def _too_deep(source: str) -> InputError:
    return InputError(f"{source}: nested more than {limits.NESTING} levels deep", code="limit_exceeded")


def _one_or_list(values: list[Any], source: str) -> Any:
    if not values:
        raise InputError(f"{source}: is empty", code="malformed", status=400)
    return values[0] if len(values) == 1 else values


def _parse_yaml(text: str, source: str, limit: int | None = None) -> list[Any]:
    """The documents in `text`. We build them from the parser's events, so limits apply before memory is spent.

    With its aliases written out, the text may take `limit` bytes; without one, they may add as much as a topology.
    """
    # The parser compares each directive with every other, and copies its prefix into each tag.
    if sum(map(len, _TAG_DIRECTIVE.findall(text))) > _TAG_CHARACTERS:
        raise InputError(f"{source}: %TAG lines take more than {_TAG_CHARACTERS:,} characters", code="limit_exceeded")
    written = len(text.encode(errors="replace"))
    try:
        return list(
            _YamlBuilder(yaml.parse(text, _LOADER), source, written, limit or written + limits.BULK_BYTES).documents()
        )
    except yaml.MarkedYAMLError as error:
        cause = f"not valid YAML: {error.problem}"
        if mark := error.problem_mark:
            cause = f"line {mark.line + 1}: {cause}{_yaml_hint(text, mark.line)}"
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


class _YamlBuilder:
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
        """Adds the value's size as text, with two bytes for its brackets or separators."""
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


def _json_hint(text: str, position: int) -> str:
    """Advice to append to a syntax error at `position`, if it is one of the usual slips."""
    rest = text[position : position + 3]
    if rest == "```":
        return f"; {_FENCE}"
    if rest.startswith(("//", "/*", "#")):
        return "; JSON has no comments, but YAML does"
    # Python 3.13 points at the comma, and earlier versions at the bracket.
    if re.match(r",\s*[}\]]", text[len(text[: position + 1].rstrip("}]").rstrip()) - 1 :]):
        return "; remove the comma before the closing bracket"
    return '; text needs straight double quotes (")' if rest.startswith(("'", "“", "”")) else ""


def _yaml_hint(text: str, line: int) -> str:
    """Advice for a syntax error on `line`, counted from 0. A bad key is only noticed on the line after it."""
    before, faulty = [*["", *text.split("\n")][line : line + 2], "", ""][:2]
    if faulty.startswith("```"):
        return f"; {_FENCE}"
    if re.match(r" *\t", faulty):
        return "; indent with spaces, not tabs"
    return "; a no-break space stands where a plain one must" if "\xa0" in before + faulty else ""
