"""The built-in templates, and the short form of a request that names one."""

import json
import math
import re
from collections.abc import Callable, Mapping
from functools import cache
from itertools import pairwise
from typing import Any

from slicewright.model import limits
from slicewright.model.base import nearest, normal_name, parse
from slicewright.model.errors import FieldError, InputError
from slicewright.model.request import Request
from slicewright.model.users import with_bare_users

Templates = Mapping[str, Mapping[str, Any]]


def _chain(bandwidth: float, per_user: float, **functions: dict[str, tuple[float, float]]) -> dict[str, Any]:
    """Functions in a row, each resource as (one instance, one user's mean). Every std is a tenth of its mean."""

    def load(mean: float) -> dict[str, float]:
        return {"mean": mean, "std": round(mean / 10, 12)}

    return {
        "functions": [
            {
                "name": name,
                "instance": {resource: size for resource, (size, _) in uses.items()},
                "per_user": {resource: load(mean) for resource, (_, mean) in uses.items()},
            }
            for name, uses in functions.items()
        ],
        "links": [
            {"source": source, "target": target, "instance": bandwidth, "per_user": load(per_user)}
            for source, target in pairwise(functions)
        ],
    }


# The three slice types of Luu, Kerboeuf and Kieffer, Table IV.
BUILT_IN: Templates = {
    "hd-video": {
        "income": 900,
        "success_probability": 0.99,
        "users": {"distribution": "binomial", "n": 300, "p": 0.9},
        **_chain(
            0.22,
            0.004,
            vVOC={"cpu": (0.29, 0.0054), "memory": (0.81, 0.015)},
            vGW={"cpu": (0.05, 0.0009), "memory": (0.03, 0.0005)},
            vBBU={"cpu": (0.04, 0.0008), "memory": (0.03, 0.0005), "wireless": (0.2, 0.004)},
        ),
    },
    "sd-video": {
        "income": 1000,
        "success_probability": 0.95,
        "users": {"distribution": "binomial", "n": 1000, "p": 0.8},
        **_chain(
            0.32,
            0.002,
            vVOC={"cpu": (0.17, 0.0011), "memory": (1.2, 0.0075)},
            vGW={"cpu": (0.03, 0.00018), "memory": (0.04, 0.00025)},
            vBBU={"cpu": (0.01, 8e-05), "memory": (0.04, 0.00025), "wireless": (0.3, 0.002)},
        ),
    },
    "surveillance": {
        "income": 800,
        "success_probability": 0.9,
        "users": {"distribution": "fixed", "count": 50},
        **_chain(
            0.02,
            0.001,
            vBBU={"cpu": (0.004, 0.0002), "memory": (0.0025, 0.00013), "wireless": (0.02, 0.001)},
            vGW={"cpu": (0.018, 0.0009), "memory": (0.003, 0.00013)},
            vTM={"cpu": (0.266, 0.0011), "memory": (0.003, 0.00013)},
            vVOC={"cpu": (0.108, 0.0054), "memory": (0.08, 0.0038)},
            vIDPS={"cpu": (0.214, 0.011), "memory": (0.003, 0.00013)},
        ),
    },
}


def _between(one: str, other: str) -> dict[str, Any]:
    """Two endpoints that are yet to be placed. A user is a steady 1 Mbit/s in each direction."""
    return {
        "income": 500,
        "success_probability": 0.999,
        "users": {"distribution": "fixed", "count": 100},
        "functions": [{"name": one}, {"name": other}],
        "links": [
            {"source": source, "target": target, "instance": 0.001, "per_user": {"mean": 0.001, "std": 0}}
            for source, target in ((one, other), (other, one))
        ],
    }


# Known beside any set of templates, unless that has one of the same name. A request must say where the ends are.
OPEN_ENDED: Templates = {"line": _between("a", "b"), "branches": _between("hub", "branch")}
_ENDS = {
    "line": {"functions": "[{name: a, nodes: [NODE]}, {name: b, nodes: [NODE]}]"},
    "branches": {"functions": "[{name: hub, nodes: [NODE]}, {name: branch}]", "sites": "{users: {NODE: 50, ...}}"},
}
_RATE = re.compile(r"(?i)(bps|b(it)?/s)\s*$")


def parse_request(data: object, templates: Templates = BUILT_IN, source: str = "", path: str = "") -> Request:
    """A request in its full or short form. Fields given override the template's."""
    return _sized_request(data, templates, source, path)[0]


def _sized_request(data: object, templates: Templates, source: str, path: str) -> tuple[Request, int]:
    """The request and its stored size in bytes. The limit is checked here so that stored requests stay readable."""
    if isinstance(data, dict) and "template" in data:
        fields = dict(data)
        name = normal_name(written := fields.pop("template"))
        if (template := templates.get(name, OPEN_ENDED.get(name))) is None:
            message = f"unknown template {written!r:.80}; {nearest(name, [*templates, *OPEN_ENDED])}"
            raise InputError.at(source, [FieldError(f"{path}.template".lstrip("."), message)])
        if template == OPEN_ENDED.get(name):
            _require_ends(name, fields, source, path)
        _require_linked_names(name, template, fields, source, path)
        chain = _checked_chain(name) if template is BUILT_IN.get(name) else {}
        data = {**template, **chain, **with_bare_users(fields, template)}
    request = parse(Request, data, source, path)
    size = len(request.text().encode())
    require_size(size, limits.REQUEST_BYTES, "the request takes", source, path)
    return request, size


def _require_ends(name: str, fields: Mapping[str, Any], source: str, path: str) -> None:
    faults = [
        FieldError(f"{path}.{field}".lstrip("."), f"is required, since the template {name!r} has no ends; write {form}")
        for field, form in _ENDS[name].items()
        if not fields.get(field)
    ]
    if isinstance(users := fields.get("users"), str) and _RATE.search(users):
        message = f"is a count, and in the template {name!r} a user is 1 Mbit/s each way; for 2 Gbit/s write 2000"
        faults.append(FieldError(f"{path}.users".lstrip("."), message))
    if faults:
        raise InputError.at(source, faults)


def _require_linked_names(
    name: str, template: Mapping[str, Any], fields: Mapping[str, Any], source: str, path: str
) -> None:
    """Otherwise the fault would be found in `links`, which the user never wrote."""
    if "links" in fields or not isinstance(functions := fields.get("functions"), list):
        return
    given = [each.get("name") if isinstance(each, dict) else None for each in functions]
    if not given or not all(isinstance(each, str) for each in given):
        return
    linked = dict.fromkeys(link[end] for link in template.get("links") or () for end in ("source", "target"))
    names = set(map(normal_name, given))
    if missing := [each for each in linked if normal_name(each) not in names]:
        listed = ", ".join(map(repr, missing))
        message = f"lacks {listed}, which the links of the template {name!r} join; keep its names, or give links too"
        raise InputError.at(source, [FieldError(f"{path}.functions".lstrip("."), message)])


@cache
def _checked_chain(name: str) -> dict[str, object]:
    """A built-in template's functions and links. Checking them is most of the work, so it is done once."""
    template = parse(Request, {**BUILT_IN[name], "id": name})
    return {"functions": template.functions, "links": template.links}


def lacks_income(document: dict[str, Any]) -> bool:
    """Internal. Whether neither the document nor a template gives one."""
    return document.get("income") is None and ("income" in document or "template" not in document)


def require_size(size: int, limit: int, subject: str, source: str = "", path: str = "") -> None:
    """Internal. Refuses what is too large once templates and defaults are filled in."""
    if size > limit:
        error = InputError.at(source, [FieldError(path, f"written out in full, {subject} more than {limit:,} bytes")])
        error.code = "limit_exceeded"
        raise error


def parse_requests(data: object, templates: Templates = BUILT_IN, source: str = "", path: str = "") -> list[Request]:
    """One request or a list of them, with distinct ids."""
    if not isinstance(data, list):
        return [parse_request(data, templates, source, path)]
    requests: dict[str, Request] = {}
    errors: list[FieldError] = []
    total, limit = 0, limits.BULK_BYTES * math.ceil(len(data) / limits.BATCH)  # A file may hold several batches.
    for index, item in enumerate(data):
        if len(errors) >= limits.ERRORS:
            break
        try:
            request, size = _sized_request(item, templates, source, f"{path}[{index}]")
        except InputError as error:
            if error.code == "limit_exceeded":
                raise
            errors += error.errors
            continue
        require_size(total := total + size, limit, "the requests take", source, path)
        if requests.setdefault(request.id, request) is not request:
            errors.append(FieldError(f"{path}[{index}].id", f"the id {request.id!r} is used twice"))
    if errors:
        raise InputError.at(source, errors)
    return list(requests.values())


def parse_templates(data: object, source: str = "") -> Templates:
    """An operator's templates by name, in full. Each may start from a built-in one or an earlier one."""
    if not isinstance(data, dict):
        raise InputError.at(source, [FieldError("", "expected a mapping of names to templates")])
    if len(data) > limits.TEMPLATES:
        raise InputError.at(source, [FieldError("", f"has {len(data):,} templates; the limit is {limits.TEMPLATES:,}")])
    own: dict[str, dict[str, Any]] = {}
    total = 0
    for written, fields in data.items():
        if (name := normal_name(written)) in own:
            raise InputError.at(source, [FieldError(name, "is named twice")])
        own[name] = parse_template(fields, {**BUILT_IN, **own}, source, name)
        require_size(total := total + len(json.dumps(own[name])), limits.BULK_BYTES, "the templates take", source)
    return own


def parse_template(data: object, templates: Templates = BUILT_IN, source: str = "", path: str = "") -> dict[str, Any]:
    """A template in full. It may start from another, and any id is dropped."""
    request = parse_request({**data, "id": "template"} if isinstance(data, dict) else data, templates, source, path)
    return request.model_dump(mode="json", exclude_none=True, exclude={"id"})


def templates_for(data: object, fetch: Callable[[], Templates]) -> Templates:
    """The built-in templates when they are all that these requests name, and otherwise what `fetch` returns."""
    requests = data if isinstance(data, list) else [data]
    named = {
        normal_name(request["template"]) for request in requests if isinstance(request, dict) and "template" in request
    }
    return BUILT_IN if named <= BUILT_IN.keys() else fetch()
