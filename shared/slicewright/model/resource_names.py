"""Other spellings of the usual resources. Internal."""

import re
from collections.abc import Iterable
from difflib import get_close_matches

SPELLINGS = {
    "cpu": "cpu cpus cores vcpu vcpus cpu_cores cpu_count",
    "memory": "memory mem ram",
    "storage": "storage disk",
    "wireless": "wireless",
    "gpu": "gpu gpus gpu_count",
    "pods": "pods max_pods",
}
# Too loose for an importer to act on, but enough for a "did you mean".
_RELATED = {
    "cpu": "core compute processor processors",
    "memory": "dram",
    "storage": "disks ssd hdd",
    "wireless": "radio",
}
_USUAL = {name: usual for table in (SPELLINGS, _RELATED) for usual, names in table.items() for name in names.split()}
_COMPARED = 40  # Characters; difflib is cubic in the length.


def likely_spelling(resource: str, known: Iterable[str]) -> str | None:
    """The other name in `known` that probably means `resource`."""
    meanings = {_meaning(name): name for name in sorted(known, reverse=True) if name != resource}
    wanted = _meaning(resource)
    if wanted in meanings:
        return meanings[wanted]
    # One letter tells `cpu` from `gpu`, and one digit two models of a card.
    alike = [name for name in meanings if re.sub(r"\D", "", name) == re.sub(r"\D", "", wanted)]
    return next((meanings[name] for name in get_close_matches(wanted, alike, 1, 0.8)), None)


def _meaning(resource: str) -> str:
    name = re.sub(r"[\W_]+", "_", resource.rpartition("/")[2][:_COMPARED].casefold())
    name = re.sub(r"_([kmgt]i?b|[kmg]bps)$", "", name)
    return _USUAL.get(name, name)
