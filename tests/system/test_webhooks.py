"""Webhooks through the whole service."""

import json

from tests.servers import eventually
from tests.service_support import Service, alive
from tests.worker.delivery.receivers import KEY, OK, SECRET, SILENT, Receiver


def test_delivery_carries_on_after_every_process_is_killed(tmp_path):
    env = {"SLICEWRIGHT_CLAIM_SECONDS": "2", "SLICEWRIGHT_LOG_LEVEL": "debug"}
    with Receiver(OK, SILENT, OK) as receiver, Service(tmp_path, "--workers", 1, env=env) as service:

        def delivering():
            return [each for each in service.children() if alive(each) and "delivery" in " ".join(each.cmdline())]

        assert not delivering()
        url = receiver.url.replace("//", "//me:hunter2@") + "?token=hunter2"
        done = service.cli("webhooks", "set", "oss", url, "--secret-file", "-", "--json", input=SECRET + "\r\n")
        start = json.loads(done.stdout)["cursor"]
        service.client.submit({"id": "a", "template": "hd-video"}, wait=30)
        receiver.events(2)
        assert service.client.submit({"id": "b", "template": "sd-video"}, wait=30).status == "accepted"
        assert service.metric("webhook_lag_events", webhook="oss") >= 3
        assert service.metric("webhook_lag_seconds", webhook="oss") > 0

        for process in [service.process, *service.children()]:
            process.kill()
        service.process.wait()
        service.start()
        eventually(lambda: service.client.webhook("oss").lag == 0)
        stream = service.http.get("/v1/events", params={"after": start, "follow": False}).text
        sent = [json.loads(line[6:]) for line in stream.splitlines() if line.startswith("data: ")]
        assert [event.get_data() for event in receiver.events(len(sent) + 1)] == sent[:2] + sent[1:]

        shown = service.cli("webhooks", "list").stdout + service.client.metrics() + service.log_file.read_text()
        shown += service.http.get("/v1/export").text + service.http.put("/v1/webhooks/x", json=[SECRET]).text
        assert "***@127.0.0.1" in shown and "hunter2" not in shown and KEY[:20] not in shown
        (process,) = delivering()
        service.client.remove_webhook("oss")
        eventually(lambda: not alive(process))
        assert service.client.webhooks() == ()
