"""Internal. The calls about webhooks."""

from slicewright.client.connection import Connection, Document, route
from slicewright.model.webhooks import Webhook, WebhookList, WebhookState


class WebhookCalls(Connection):
    def webhooks(self) -> tuple[WebhookState, ...]:
        return WebhookList.model_validate_json(self._call("GET", "/v1/webhooks").content).webhooks

    def webhook(self, name: str) -> WebhookState:
        return WebhookState.model_validate_json(self._call("GET", route("webhooks", name)).content)

    def put_webhook(self, name: str, webhook: Webhook | Document) -> WebhookState:
        """Create or replace a webhook. It keeps its place in the events, unless `after` is given."""
        return WebhookState.model_validate_json(self._call("PUT", route("webhooks", name), webhook).content)

    def remove_webhook(self, name: str) -> None:
        self._call("DELETE", route("webhooks", name))
