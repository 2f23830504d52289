"""What outside programs can rely on, found without naming an internal module.

`python -m tests.released_surface`, with a release's packages on PYTHONPATH, prints that release's list.
"""

import ast
import importlib
import inspect
import json
import pkgutil
import re
import tempfile
import tomllib
from enum import EnumType
from pathlib import Path
from typing import Literal, get_args, get_origin

import typer
from prometheus_client.parser import text_string_to_metric_families
from pydantic import BaseModel
from pydantic_settings import BaseSettings

from tests.service_support import Service
from tests.support import ROOT

REQUIRES = "requires "  # Unlike any other detail, one of these may go but not come.
PROJECT = tomllib.loads((ROOT / "pyproject.toml").read_text())


def sources():
    """Each module's name and text."""
    for package in PROJECT["tool"]["importlinter"]["root_packages"]:
        folder = Path(importlib.import_module(package).__file__).parent
        for path in sorted(folder.rglob("*.py")):
            yield ".".join(path.relative_to(folder.parent).with_suffix("").parts), path.read_text()


def python_names(imported=True):
    """With `imported`, a name that moved and is imported back still counts."""
    package = importlib.import_module("slicewright")
    for name in package.__all__:
        yield from _described(f"python slicewright.{name}", getattr(package, name))
    models = pkgutil.iter_modules(importlib.import_module("slicewright.model").__path__, "slicewright.model.")
    for module in map(
        importlib.import_module, ["slicewright.client", "slicewright.documents", *(m.name for m in models)]
    ):
        if (module.__doc__ or "").startswith("Internal"):
            continue
        imports = [n for n in ast.parse(inspect.getsource(module)).body if isinstance(n, ast.Import | ast.ImportFrom)]
        foreign = set() if imported else {alias.asname or alias.name for node in imports for alias in node.names}
        for name, value in list(vars(module).items()):
            if not name.startswith("_") and name not in foreign:
                yield from _described(f"python {module.__name__}.{name}", value)


def _described(name, value):
    if get_origin(value) is Literal:
        yield name, [f"value {option}" for option in get_args(value)]
    elif inspect.isclass(value) and _is_ours(value):
        yield from _class(name, value)
    else:
        yield name, _arguments(value) if inspect.isroutine(value) and _is_ours(value) else []


def _is_ours(value):
    return (getattr(value, "__module__", None) or "").startswith("slicewright")


def _class(name, cls):
    details = [f"is a {base.__name__}" for base in cls.__mro__[1:] if issubclass(base, Exception)]
    if issubclass(cls, BaseModel):
        cls.model_rebuild()
        for field, info in cls.model_fields.items():
            details += [f"field {field}", *[REQUIRES + field] * info.is_required()]
            if get_origin(info.annotation) is Literal:
                details += [f"{field}={option}" for option in get_args(info.annotation)]
    yield name, details
    members = {member for base in filter(_is_ours, cls.__mro__) for member in vars(base)}
    for member in sorted(members - {"model_config"}):
        if not member.startswith("_") or member in ("__init__", "__enter__", "__exit__"):
            yield from _described(f"{name}.{member}", getattr(cls, member))


def _arguments(function):
    details = []
    for place, each in enumerate(p for p in inspect.signature(function).parameters.values() if p.name != "self"):
        if each.kind in (each.VAR_POSITIONAL, each.VAR_KEYWORD):
            continue
        details += [f"{each.name}="] * (each.kind != each.POSITIONAL_ONLY)
        details += [f"{each.name} at {place}"] * (each.kind != each.KEYWORD_ONLY)
        details += [REQUIRES + each.name] * (each.default is each.empty)
    return details


def commands():
    entry = importlib.import_module("slicewright_producer.cli.main")
    apps = [value for value in vars(entry).values() if isinstance(value, typer.Typer)]
    return _command("command slicewright", typer.main.get_command(apps[0]))


def _command(name, command):
    details, place = [], 0
    for parameter in command.params:
        if parameter.param_type_name == "argument":
            spellings, place = [f"argument {place}"], place + 1
        else:
            spellings = [*parameter.opts, *parameter.secondary_opts]
        first = spellings[0]
        details += spellings + [REQUIRES + first] * parameter.required
        details += [f"{first}={choice}" for choice in _choices(parameter)]
        variables = [parameter.envvar] if isinstance(parameter.envvar, str) else parameter.envvar or ()
        details += [f"{first} from {variable}" for variable in variables]
    yield name, details
    for word, below in getattr(command, "commands", {}).items():
        yield from _command(f"{name} {word}", below)


def _choices(parameter):
    """Typer has had two ways to hold them: click's type, and the annotation."""
    if hasattr(parameter, "type"):
        return getattr(parameter.type, "choices", ())
    return _options(parameter.type_descriptor.annotation)


def _options(annotation):
    if get_origin(annotation) is Literal:
        return get_args(annotation)
    if isinstance(annotation, EnumType):
        return [member.value for member in annotation]
    return [option for inner in get_args(annotation) for option in _options(inner)]


def settings():
    for module, text in sources():
        for variable in re.findall(r'(?:SLICEWRIGHT_|\{_PREFIX\})(SECRETS_DIR)"', text):  # Read before the others.
            yield f"setting SLICEWRIGHT_{variable}", []
        if "BaseSettings" in text:
            importlib.import_module(module)
    for cls in filter(_is_ours, BaseSettings.__subclasses__()):
        for name, info in cls.model_fields.items():
            options = get_args(info.annotation) if get_origin(info.annotation) is Literal else ()
            variable = (cls.model_config["env_prefix"] + name).upper()
            yield f"setting {variable}", [f"value {o}" for o in options] + [REQUIRES + "a value"] * info.is_required()


def served(folder):
    """The routes, metrics and log fields of a running service that has had something of everything to count."""
    with Service(folder, "--workers", 1) as service:
        service.client.submit({"id": "fits", "template": "hd-video"}, wait=60)
        service.client.submit({"id": "unprofitable", "template": "hd-video", "income": 0}, wait=60)
        subjects = [{"node": "edge-3", "resource": "cpu"}]
        subjects += [link.model_dump(include={"source", "target"}) for link in service.client.topology().links[:1]]
        service.client.send_telemetry([subject | {"value": 0.1} for subject in subjects] * 30, wait=60)
        found = [*_routes(service.http.get("/openapi.json").json()), *_metrics(service.client.metrics())]
        found += [(f"page {path}", []) for path in ("/", "/openapi.json") if service.http.get(path).is_success]
        return [*found, ("log-line fields", sorted(set.intersection(*map(set, service.log()))))]


def _routes(document):
    for path, operations in document["paths"].items():
        for method, operation in operations.items():
            details = [f"answers {status}" for status in operation["responses"] if status.startswith("2")]
            details += [f"takes {kind}" for kind in operation.get("requestBody", {}).get("content", ())]
            for parameter in (p for p in operation.get("parameters", ()) if p["in"] != "path"):
                place, name = parameter["in"], parameter["name"]
                name = f"{place} {name.lower() if place == 'header' else name}"
                details += [name, *[REQUIRES + name] * parameter.get("required", False)]
            yield f"route {method.upper()} {re.sub(r'{[^}]*}', '{}', path)}", details


def _metrics(exposition):
    for family in text_string_to_metric_families(exposition):
        if family.name.startswith("slicewright_"):
            labels = {f"label {label}" for sample in family.samples for label in sample.labels}
            yield f"metric {family.name}", [family.type, *sorted(labels)]


def _nodes():
    return [node for _, text in sources() for node in ast.walk(ast.parse(text))]


def _strings(nodes):
    return {node.value for node in nodes if isinstance(node, ast.Constant) and isinstance(node.value, str)}


def literals():
    """Every string in the source, and those that a form like f"slice.{outcome}" can make of them."""
    nodes = _nodes()
    found = _strings(nodes)
    forms = [node.values for node in nodes if isinstance(node, ast.JoinedStr) and len(node.values) == 2]
    stems = {stem for form in forms for stem in _strings(form[:1]) if re.fullmatch(r"[a-z]+\.", stem)}
    return found | {stem + word for stem in stems for word in found if word.isidentifier()}


def words(manual):
    """Error codes, event types, log keys and task names, as the source and the `manual` of the API give them."""
    for node in _nodes():
        if isinstance(node, ast.Call) and ast.unparse(node.func) in ("log", "logs.log"):
            yield from (f"log {key}" for key in _strings(node.args[:1]))
        elif (isinstance(node, ast.keyword) and node.arg == "code") or (
            isinstance(node, ast.Assign) and re.search(r"(^|\.)code$", ast.unparse(node.targets[0]))
        ):
            yield from (f"error {code}" for code in _strings([node.value]))
        elif isinstance(node, ast.Assign) and "SWEEP" in ast.unparse(node.targets[0]):
            yield from (f"task {task}" for task in _strings(ast.walk(node.value)))
    yield from (f"event {kind}" for kind in re.findall(r"`((?:slice|resource|topology|events)\.[a-z_]+)`", manual))


if __name__ == "__main__":
    release = Path(importlib.import_module("slicewright").__file__).parents[2]
    with tempfile.TemporaryDirectory() as scratch:
        surface = dict([*python_names(imported=False), *commands(), *settings(), *served(scratch)])
    surface |= {word: [] for word in words((release / "docs/api.md").read_text())}
    lines = (f"{json.dumps(name)}: {json.dumps(details)}" for name, details in sorted(surface.items()))
    print("{", ",\n".join(lines), "}", sep="\n")
