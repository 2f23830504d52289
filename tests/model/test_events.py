import re
from pathlib import Path

import pytest

from slicewright.model.base import parse
from slicewright.model.errors import InputError
from slicewright.model.events import EVENT_TYPES
from slicewright.model.webhooks import Webhook


def test_a_webhook_takes_exactly_the_documented_types():
    section = (Path(__file__).parents[2] / "docs/api.md").read_text().split("## Events")[1].split("\n## ")[0]
    types = re.findall(r"`([a-z]+\.[a-z_]+)`", " ".join(re.findall(r"^\|([^|]*)", section, re.MULTILINE)))
    assert sorted(types) == sorted(EVENT_TYPES)
    hook = {"url": "http://127.0.0.1/", "secret": "whsec_" + "A" * 32}
    assert parse(Webhook, hook | {"types": [*types, "*.at_risk"]}).types[-1] == "*.at_risk"
    with pytest.raises(InputError, match=r"types\[0\]: matches no type of event.*'slice\.accepted'"):
        parse(Webhook, hook | {"types": ["slice.acepted"]})
