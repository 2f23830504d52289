"""The events of changes to tenants, templates and webhooks."""

import pytest

from slicewright.service.webhooks import WebhookService
from tests.service.test_inbox import redis


@pytest.mark.parametrize("text", ["{", '{"max_priority": "high"}'])
def test_a_damaged_tenant_or_template_can_be_removed(make_harness, text):
    harness = make_harness({"a": 10})
    for name, remove in (("tenants", harness.tenants.remove), ("templates", harness.operator.remove_template)):
        redis(harness, "HSET", name, "damaged", text)
        remove("damaged")
    assert [event.type for event in harness.events(1)] == ["tenant.removed", "template.removed"]


def test_setting_the_same_again_is_no_event(make_harness):
    harness = make_harness({"a": 10})
    for _ in range(2):
        harness.tenants.put("t", {"quota": {"slices": 1}, "prefixes": ["10.0.0.0/8"], "requests_per_second": 2})
        WebhookService(harness.database).put("oss", {"url": "http://127.0.0.1/in", "secret": "whsec_" + "Hush" * 8})
    assert [event.type for event in harness.events(1)] == ["tenant.changed", "webhook.changed"]
