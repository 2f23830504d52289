from playwright.sync_api import expect

from tests.producer.console.tab import ONE_FUNCTION


def test_a_node_shows_background_reserve_booked_and_free(service, tab, submit):
    submit("tenant-of-radio", users={"distribution": "fixed", "count": 600})
    rows = service.http.get("/v1/resources").json()["resources"]
    row = next(row for row in rows if row["resource"] == "wireless" and row["booked"])
    page = tab.open(f"{service.url}/#node={row['node']}")
    figures = ["2 ± 0.5", "2.64", f"{row['booked']:.3g}", f"{row['free']:.3g}"]
    expect(page.get_by_role("group", name="wireless").locator("dd")).to_have_text(figures)
    tab.details.get_by_role("link", name="to edge").click()
    expect(tab.details.get_by_role("group")).to_have_count(2)  # One for each direction.
    expect(tab.lit).to_contain_text(f"link {row['node']} to edge")


def test_the_map_is_coloured_by_use_or_impact_in_both_schemes(service, tab, submit):
    page = tab.open(service.url)
    assert tab.painted("level-0")["count"] > 5000
    submit("heavy", **ONE_FUNCTION, users={"distribution": "fixed", "count": 1})
    expect(tab.details).to_contain_text("97%")
    assert tab.painted("level-4")["count"] > 300
    page.emulate_media(color_scheme="dark")
    expect(page.locator("body")).to_have_css("background-color", "rgb(22, 26, 35)")
    assert tab.painted("level-4")["count"] > 300
    page.get_by_label("Impact").check()
    expect(page.locator("#legend")).to_contain_text("> 10% limit")
    assert tab.painted("level-4")["count"] == 0  # Full, but within the promise to the background.


def test_the_map_is_worked_by_pointer_and_keyboard(service, tab):
    page = tab.open(f"{service.url}/#node=radio-0")
    tab.canvas.focus()
    page.keyboard.press("ArrowRight")
    expect(tab.lit).to_have_text("Lit: node radio-1")
    page.keyboard.press("ArrowUp")
    expect(tab.lit).to_have_text("Lit: node edge-0")

    fitted, box = tab.painted("accent"), tab.canvas.bounding_box()
    page.mouse.move(box["x"] + 300, box["y"] + 20)
    page.mouse.down()
    page.mouse.move(box["x"] + 350, box["y"] + 20)
    page.mouse.up()
    assert abs(tab.painted("accent")["x"] - fitted["x"] - 50) <= 2
    expect(tab.lit).to_have_text("Lit: node edge-0")  # A drag is no click.
    page.keyboard.press("-")
    assert tab.painted("accent")["y"] < fitted["y"]
    page.keyboard.press("0")
    assert tab.painted("accent") == fitted

    page.keyboard.press("Escape")
    spot = {name: tab.painted("level-0")[name] for name in "xy"}
    tab.canvas.hover(position=spot)
    expect(page.locator("#tooltip")).to_contain_text("cpu26%")
    name = page.locator("#tooltip strong").inner_text()
    tab.canvas.click(position=spot)
    expect(tab.lit).to_have_text(f"Lit: node {name}")
