"""Nothing that commits 1310650 and bd4999c released has disappeared. Never remove a line from `released.json`."""

import json
from pathlib import Path

from tests import released_surface as surface
from tests.released_surface import REQUIRES

RELEASED = json.loads(Path(__file__).with_name("released.json").read_text())


def released(*kinds):
    found = {name: details for name, details in RELEASED.items() if name.split()[0] in kinds}
    assert {name.split()[0] for name in found} == set(kinds)
    return found


def breaks(before, now):
    """What is gone, and what a caller must newly give."""
    now, found = dict(now), []
    for name, details in before.items():
        if name not in now:
            found.append(f"{name} is gone")
            continue
        found += [f"{name} lost {d}" for d in details if d not in now[name] and not d.startswith(REQUIRES)]
        found += [f"{name} now {d}" for d in now[name] if d not in details and d.startswith(REQUIRES)]
    return found


def test_python_names_arguments_and_fields():
    assert breaks(released("python"), surface.python_names()) == []


def test_commands_flags_and_settings():
    assert breaks(released("command", "setting"), [*surface.commands(), *surface.settings()]) == []


def test_routes_metrics_and_the_fields_of_a_log_line(tmp_path):
    assert breaks(released("route", "page", "metric", "log-line"), surface.served(tmp_path)) == []


def test_error_codes_event_types_log_keys_and_task_names():
    literals = surface.literals()
    assert [name for name in released("error", "event", "log", "task") if name.split()[1] not in literals] == []


def test_a_loss_or_a_new_requirement_is_a_break_and_an_addition_is_not():
    before = {"f": ["a=", "b=", "requires a"], "g": []}
    assert breaks(before, {"f": ["a=", "b=", "c="], "g": [], "h": ["requires x"]}) == []
    assert breaks(before, {"f": ["a=", "c=", "requires c"]}) == ["f lost b=", "f now requires c", "g is gone"]
