"""Names and label values that Kubernetes takes, for ids of any text. Different ids give different ones."""

import hashlib
import json
import re
import unicodedata

_LENGTH = 63
_DNS_LABEL = re.compile(r"[a-z0-9]([a-z0-9-]*[a-z0-9])?")
_LABEL_VALUE = re.compile(r"[A-Za-z0-9]([A-Za-z0-9_.-]*[A-Za-z0-9])?")
_DERIVED = re.compile(r".*--[0-9a-f]{16}")  # An id that looks derived is not kept, or it could be another's name.


def name(text: str) -> str:
    return _kept_or_derived(text, _DNS_LABEL)


def label_value(text: str) -> str:
    return _kept_or_derived(text, _LABEL_VALUE)


def derived(*texts: str) -> str:
    """What can be kept of `texts`, and a digest of all of them."""
    digest = hashlib.sha256(json.dumps(texts).encode()).hexdigest()[:16]
    letters = "".join(c for c in unicodedata.normalize("NFKD", "-".join(texts)) if not unicodedata.combining(c))
    readable = "-".join(re.findall("[a-z0-9]+", letters.lower()))[: _LENGTH - len(digest) - 2].rstrip("-")
    return f"{readable or 'x'}--{digest}"


def is_key(text: str) -> bool:
    """Whether it can be the key of a label, or the name of a resource."""
    prefix, slash, rest = text.rpartition("/")
    return len(rest) <= _LENGTH and bool(_LABEL_VALUE.fullmatch(rest)) and (is_domain(prefix) or not slash)


def is_domain(text: str) -> bool:
    """Whether it can be the name of a node."""
    return len(text) <= 253 and all(map(_DNS_LABEL.fullmatch, text.split(".")))


def _kept_or_derived(text: str, valid: re.Pattern[str]) -> str:
    return text if len(text) <= _LENGTH and valid.fullmatch(text) and not _DERIVED.fullmatch(text) else derived(text)
