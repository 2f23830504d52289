"""Takes the README's picture: `python -m tests.producer.console.screenshot`."""

import io
import shutil
import tempfile
import time

import yaml
from PIL import Image
from playwright.sync_api import expect, sync_playwright

from slicewright.model import edits
from tests.producer.console.conftest import QUIET
from tests.producer.console.tab import Tab, overrun
from tests.service_support import Service
from tests.support import EXAMPLES

PICTURE = EXAMPLES.parent / "docs" / "images" / "console.png"


def fill(service):
    """The examples on their region. The virtual operator has lost one cell, and outgrown another."""
    for name in ("line", "branches", "mvno"):
        request = yaml.safe_load((EXAMPLES / f"{name}.yaml").read_text())
        assert service.client.submit(request | {"start": time.time() - 86_400}, wait=60).status == "accepted"
    overrun(service, "mvno", "radio", "north-7")
    service.client.set_topology(edits.drain(service.client.topology(), ["east-6"]))


def main():
    with (
        tempfile.TemporaryDirectory() as folder,
        Service(folder, "--workers", 1, topology=EXAMPLES / "region.yaml") as service,
        sync_playwright() as playwright,
        playwright.chromium.launch(executable_path=shutil.which("chromium"), args=QUIET) as browser,
    ):
        fill(service)
        tab = Tab(browser.new_page(viewport={"width": 1440, "height": 900}, locale="en-GB", timezone_id="UTC"))
        tab.open(f"{service.url}/#slice=mvno", holder=None)
        expect(tab.page.locator("#legend")).to_contain_text("1 not served1 at risk")
        tab.painted("served")
        picture = Image.open(io.BytesIO(tab.page.screenshot())).convert("RGB")
    picture.quantize(256, Image.Quantize.MAXCOVERAGE, kmeans=1, dither=Image.Dither.NONE).save(PICTURE, optimize=True)


if __name__ == "__main__":
    main()
