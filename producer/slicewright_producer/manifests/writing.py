"""Objects as YAML that kubectl reads as we mean it."""

import re
from collections.abc import Iterable

import yaml

_WORD = re.compile(r"[A-Za-z][A-Za-z0-9_./-]+")


class _Dumper(yaml.SafeDumper):
    def ignore_aliases(self, data: object) -> bool:
        return True


def _text(dumper: yaml.SafeDumper, text: str) -> yaml.ScalarNode:
    """PyYAML would leave y, 1e3 and 0o7 bare, which other readers take for a boolean and numbers."""
    return dumper.represent_scalar("tag:yaml.org,2002:str", text, style=None if _WORD.fullmatch(text) else '"')


_Dumper.add_representer(str, _text)


def as_yaml(objects: Iterable[object]) -> str:
    return yaml.dump_all(objects, Dumper=_Dumper, sort_keys=False, explicit_start=True, width=10_000)
