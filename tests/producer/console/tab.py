"""The console in a browser tab, as the tests handle it."""

import time

from playwright.sync_api import expect

TOKENS = {
    holder: f"{holder.replace(':', '-')}-0123456789abcdef" for holder in ("admin", "read", "telemetry", "tenant:acme")
}

# Each user takes 45 cores, which only a central node has room for: 97% of it, with the reserve.
ONE_FUNCTION = {
    "functions": [{"name": "core", "instance": {"cpu": 45}, "per_user": {"cpu": {"mean": 44, "std": 0}}}],
    "links": [],
}

_PIXELS = """async (name) => {
  await new Promise((painted) => requestAnimationFrame(() => requestAnimationFrame(painted)));
  const canvas = document.querySelector("#stage canvas");
  const wanted = parseInt(getComputedStyle(canvas).getPropertyValue(name).slice(1), 16);
  const { data } = canvas.getContext("2d").getImageData(0, 0, canvas.width, canvas.height);
  const found = [];
  for (let at = 0; at < data.length; at += 4) {
    if (data[at + 3] === 255 && (data[at] << 16 | data[at + 1] << 8 | data[at + 2]) === wanted) found.push(at / 4);
  }
  const middle = found[found.length >> 1];
  return { count: found.length, x: middle % canvas.width, y: Math.floor(middle / canvas.width) };
}"""


def overrun(service, name, function, site):
    """Samples that put a site at risk: in a quarter of the last 100 minutes it wanted more radio than it has booked."""
    supply = next(p for p in service.client.get(name).placements if (p.function, p.node) == (function, site)).instances
    supply *= next(f for f in service.client.request(name).functions if f.name == function).instance["wireless"]
    sample, now = {"slice": name, "site": site, "function": function, "resource": "wireless"}, time.time()
    samples = [sample | {"value": supply * (0.6 if n % 4 else 1.2), "time": now - 60 * n} for n in range(100)]
    service.client.send_telemetry(samples, wait=5)
    assert service.client.usage(name).at_risk


class Tab:
    """`faults` gathers script errors, breaches of the content security policy, and requests to other hosts."""

    def __init__(self, page):
        self.page, self.faults = page, []
        self.details, self.rows = page.get_by_role("complementary"), page.locator("#slice-list a")
        self.view, self.dialog = page.locator("#page"), page.get_by_role("dialog")
        self.connection, self.banner = page.locator("#connection"), page.locator("#banner")
        self.canvas, self.lit = page.locator("#stage canvas"), page.locator("#map-summary")
        page.on("pageerror", lambda error: self.faults.append(error.stack))
        page.on("console", lambda note: "Content Security Policy" in note.text and self.faults.append(note.text))
        page.on("request", lambda sent: sent.url.startswith("http://127.0.0.1:") or self.faults.append(sent.url))

    def open(self, url, holder="admin"):
        self.page.goto(url)
        if holder:
            self.sign_in(TOKENS[holder])
        expect(self.connection).to_have_text("Live")
        return self.page

    def sign_in(self, token):
        self.page.get_by_label("Token").fill(token)
        self.page.keyboard.press("Enter")

    def row(self, name):
        return self.rows.filter(has=self.page.get_by_text(name, exact=True))

    def press(self, name):
        self.page.get_by_role("button", name=name, exact=True).click()

    def follow(self, name):
        self.page.get_by_role("link", name=name, exact=True).click()

    def painted(self, colour):
        """How many of the map's pixels have this colour of the theme, and where the middle one is."""
        return self.page.evaluate(_PIXELS, f"--{colour}")
