"""A request that kills whichever process works on it."""

import subprocess
import sys

from slicewright.documents import load_topology
from slicewright.service.network import NetworkService
from slicewright.service.slices import SliceService
from slicewright.service.view import View
from slicewright.service.wakeup import Wakeup
from tests.servers import eventually
from tests.service_support import FAT_TREE
from tests.support import clean_environment

FRAGILE_WORKER = """
import os, signal
from slicewright_worker import __main__
from slicewright_worker.jobs import requests
decide = requests.decide
def fragile(snapshot, request, options):
    if request.id == "poison":
        os.kill(os.getpid(), signal.SIGKILL)
    return decide(snapshot, request, options)
requests.decide = fragile
__main__.main()
"""


def test_it_ends_as_failed_and_blocks_no_other(database, config):
    wakeup = Wakeup(database)
    slices = SliceService(database, wakeup.send)
    NetworkService(database, View(database), wakeup.send).set_topology(load_topology(FAT_TREE))
    for name in ("poison", "innocent"):
        slices.submit(slices.read({"id": name, "template": "sd-video"}))
    wakeup.close()
    settings = config.model_copy(update={"workers": 1, "claim_seconds": 1, "max_attempts": 3})
    with subprocess.Popen([sys.executable, "-c", FRAGILE_WORKER], env=clean_environment(**settings.environment())) as w:
        try:
            eventually(
                lambda: all(slices.find(name).record.plan.status != "pending" for name in ("poison", "innocent")), 90
            )
        finally:
            w.terminate()
    poison = slices.find("poison").record.plan
    assert (poison.status, "3 times" in poison.reason.message) == ("failed", True)
    assert slices.find("innocent").record.plan.status == "accepted"
