"""The web page in Chromium, which must be on the PATH. The city is made up."""

import io
import json
import shutil

import networkx as nx
import numpy as np
import pytest
from PIL import Image

import topocascade as tc

playwright = pytest.importorskip("playwright.sync_api")
CHROMIUM = shutil.which("chromium") or shutil.which("chromium-browser")
pytestmark = [pytest.mark.slow, pytest.mark.skipif(CHROMIUM is None, reason="needs chromium")]

MARKUP = "</script><b id=bold>{{scene}} & Сеть</b><!--"
MILLS_FATE = "metro: fails in step 1. Load when it failed (step 1): 2. Capacity: 1."
SCREENS = {"desktop": {"width": 900, "height": 600}, "phone": {"width": 390, "height": 700}}
QUIET = ["--disable-gpu", "--disable-quic", "--disable-background-networking", "--disable-sync"]


@pytest.fixture(scope="module")
def result():
    """Quay is attacked, Mill fails in step 1, and the rest survives."""

    def line(labels, points, capacity):
        order = np.arange(len(labels))
        graph = tc.Topology.from_edges(labels, order[:-1], order[1:], coordinates=points)
        return tc.Network(graph, load=1, capacity=capacity)

    metro = line(["Quay", "Mill", "Park"], [[10, 59.9], [10.2, 60], [10.4, 60.1]], [9, 1, 9])
    tram = line(["Park", "Café Royal", MARKUP], [[10.4, 60.1], [10.5, 59.95], [10.6, 59.9]], 9)
    system = tc.System({"metro": metro, MARKUP: tram})
    return tc.simulate(system, tc.NodeAttack(["Quay"], on="metro"))


@pytest.fixture(scope="module")
def browser():
    with playwright.sync_playwright() as driver:
        browser = driver.chromium.launch(executable_path=CHROMIUM, args=QUIET)
        yield browser
        browser.close()


@pytest.fixture(scope="module")
def file(result, tmp_path_factory):
    path = tmp_path_factory.mktemp("page") / "cascade.html"
    tc.plot.animate(result, path, fps=20)
    return path


@pytest.fixture(scope="module")
def tabs(browser):
    """One offline tab for each screen, since a new tab costs more than most of these tests."""
    return {
        screen: browser.new_page(viewport=size, offline=True, has_touch=screen == "phone")
        for screen, size in SCREENS.items()
    }


@pytest.fixture
def screen():
    return "desktop"


at_both_widths = pytest.mark.parametrize("screen", SCREENS)


@pytest.fixture
def page(tabs, screen, file):
    """The city's page. Any error in it, or a request for another file, fails the test."""
    page = tabs[screen]
    errors, requests = [], []
    listeners = {
        "pageerror": lambda error: errors.append(error),
        "request": lambda request: requests.append(request.url),
    }
    for event, listener in listeners.items():
        page.on(event, listener)
    page.set_viewport_size(SCREENS[screen])
    page.mouse.move(0, 0)
    page.goto(file.as_uri())
    settle(page)
    yield page
    for event, listener in listeners.items():
        page.remove_listener(event, listener)
    assert not errors
    assert all(url.startswith(file.parent.as_uri()) for url in requests)


@pytest.fixture
def show(page, file):
    """A function that opens the page of another result."""

    def open_page_of(result, **options):
        other = file.with_name("other.html")
        other.write_text(tc.plot.animate(result, **options).html, encoding="utf-8")
        page.goto(other.as_uri())
        settle(page)

    return open_page_of


def search(page, text):
    page.fill("#search", text)
    page.press("#search", "Enter")


def lines_of(page, selector):
    return page.locator(f"{selector} p").all_inner_texts()


def assert_in_sight(page, selector):
    """Assert that an element lies wholly in the window, and that none of its content is cut off."""
    playwright.expect(page.locator(selector)).to_be_in_viewport(ratio=0.99)
    assert page.locator(selector).evaluate(
        "box => box.scrollWidth <= box.clientWidth && box.scrollHeight <= box.clientHeight"
    )


def settle(page):
    page.evaluate("new Promise(done => requestAnimationFrame(() => requestAnimationFrame(done)))")


def place(page, name):
    """Where a node is in the window."""
    settle(page)
    box = page.locator("#view").bounding_box()
    x, y = page.evaluate("name => middleOf(parts.name.indexOf(name))", name)
    return np.array([box["x"] + x, box["y"] + y])


def colour_at(page, name):
    pixel = tuple(place(page, name).astype(int))
    return "#{:02x}{:02x}{:02x}".format(*Image.open(io.BytesIO(page.screenshot())).getpixel(pixel))


def test_steps_recolour_the_nodes(page):
    alive, failed = page.evaluate("[scene.colours.alive, scene.palette[1]]")
    assert (colour_at(page, "Mill"), colour_at(page, "Park")) == (failed, alive)
    page.locator("#step").fill("0")
    assert page.inner_text("#caption") == "Step 0 of 2: 5 of 6 nodes alive"
    assert colour_at(page, "Mill") == alive
    page.click("#play")
    playwright.expect(page.locator("#caption")).to_have_text("Step 2 of 2: 4 of 6 nodes alive")
    assert page.inner_text("#play") == "Play"


def test_it_fills_the_window_at_true_proportions(page):
    for width, height in ((1400, 800), (700, 900)):
        page.set_viewport_size({"width": width, "height": height})
        east, south = place(page, "Park") - place(page, "Quay")
        assert east == pytest.approx(-south, rel=0.01)
        box = page.locator("#view").bounding_box()
        assert box["width"] > width - 260
        assert box["y"] + box["height"] == pytest.approx(height)
        assert 1.5 * east == pytest.approx(
            min(box["width"] - 72, 1.5 * (box["height"] - 72)), rel=0.01
        )


def test_zoom_holds_the_place_under_the_pointer_and_dragging_pans(page):
    mill, park = place(page, "Mill").round(), place(page, "Park")
    page.mouse.move(*mill)
    page.mouse.wheel(0, -300)
    page.wait_for_function("!isFitted")
    assert place(page, "Mill") == pytest.approx(mill, abs=2)
    assert place(page, "Park") - mill == pytest.approx((park - mill) * np.exp(0.75), abs=3)
    page.mouse.down()
    page.mouse.move(*mill + np.array([40, 25]))
    page.mouse.up()
    assert place(page, "Mill") == pytest.approx(mill + np.array([40, 25]), abs=2)
    page.click("#fit")
    assert place(page, "Park") == pytest.approx(park)


def test_search_finds_a_name_without_its_accents_and_centres_it(page):
    page.fill("#search", "cafe r")
    assert page.locator("#matches button").count() == 1
    page.press("#search", "Enter")
    box = page.locator("#view").bounding_box()
    covered = page.locator("#card").bounding_box()["height"]
    middle = [box["x"] + box["width"] / 2, box["y"] + (covered + box["height"]) / 2]
    assert place(page, "Café Royal") == pytest.approx(middle, abs=1)
    page.fill("#search", "nowhere")
    assert page.inner_text("#matches") == "No such name"


def test_a_layer_can_be_switched_off_or_set_beside_the_others(page):
    page.get_by_label("metro").uncheck()
    assert colour_at(page, "Mill") == "#ffffff"
    assert colour_at(page, "Café Royal") != "#ffffff"
    page.get_by_label("Side by side").check()
    first, second = page.evaluate("[middleOf(2), middleOf(3)]")  # Park, in both layers
    assert second[0] > first[0] + 100


def test_the_pointer_tells_a_nodes_fate(page):
    page.mouse.move(*place(page, "Mill"))
    assert lines_of(page, "#tip") == ["Mill", MILLS_FATE]


def test_a_loop_street_is_drawn_and_can_be_pointed_at(page, file):
    streets = tc.line_graph(nx.MultiGraph([("a", "b"), ("b", "b")]))
    system = tc.System({"roads": tc.Network(streets, load=1, capacity=9)})
    other = file.with_name("loop.html")
    tc.plot.animate(tc.simulate(system, tc.RandomAttack(0)), other)
    page.goto(other.as_uri())
    junction = page.evaluate("pathOf(1)[0][0]")
    assert np.linalg.norm(np.subtract(page.evaluate("middleOf(1)"), junction)) > 20
    assert colour_at(page, "b–b") == page.evaluate("scene.colours.alive")
    page.mouse.move(*place(page, "b–b"))
    assert page.inner_text("#tip").startswith("b–b")


def test_users_text_stays_text(page):
    page.fill("#search", "сеть")
    page.mouse.move(*place(page, MARKUP))
    for part in ("h1", "#layers", "#matches", "#tip"):
        assert MARKUP in page.inner_text(part)
    page.press("#search", "Enter")
    assert MARKUP in page.inner_text("#details")
    assert page.locator("#bold").count() == 0


def test_a_notebook_gets_the_same_page(page, file, result):
    notebook = file.with_name("notebook.html")
    output = tc.plot.animate(result)._repr_html_()
    notebook.write_text(f"<meta charset=utf-8>{output}", encoding="utf-8")
    page.goto(notebook.as_uri())
    cell = page.frame_locator("iframe")
    playwright.expect(cell.locator("#caption")).to_have_text("Step 2 of 2: 4 of 6 nodes alive")
    assert MARKUP in cell.locator("#layers").inner_text()


def test_a_cut_edge_and_what_is_served(page, file):
    pipe = tc.Network(nx.path_graph("abc"), connected=["a"], demand=[0, 3, 1])
    other = file.with_name("edges.html")
    tc.plot.animate(tc.simulate(pipe, tc.EdgeAttack([("b", "c")], step=1)), other)
    page.goto(other.as_uri())
    assert page.inner_text("#caption").endswith(": 2 of 3 nodes alive, 1 edge cut, 75.0% served")
    assert colour_at(page, "b–c") == page.evaluate("scene.colours.attack")
    page.mouse.move(*place(page, "b–c"))
    assert page.inner_text("#tip").endswith("cut in step 1.")
    page.locator("#step").fill("0")
    assert page.inner_text("#caption").endswith(": 3 of 3 nodes alive")
    assert int(colour_at(page, "b–c")[1:3], 16) > 100  # a plain edge


@pytest.mark.parametrize("as_lines", [False, True])
def test_a_street_follows_its_geometry(page, file, as_lines):
    bend = {
        "type": "LineString",
        "coordinates": [[10, 60], [10, 60.01], [10.02, 60.01], [10.02, 60]],
    }
    source, other = file.with_name("bend.geojson"), file.with_name("bend.html")
    features = [{"type": "Feature", "properties": {}, "geometry": bend}]
    source.write_text(
        json.dumps({"type": "FeatureCollection", "features": features}), encoding="utf-8"
    )
    graph = tc.read_graph(source)
    tc.plot.animate(tc.simulate(tc.line_graph(graph) if as_lines else graph, []), other)
    page.goto(other.as_uri())
    settle(page)
    box = page.locator("#view").bounding_box()
    picture = Image.open(io.BytesIO(page.screenshot())).convert("L")
    top, bottom = (
        picture.getpixel((box["x"] + x, box["y"] + y))
        for x, y in page.evaluate("[0, 1].map(y => toPixel(500000, y * state.view.size[1]))")
    )
    assert top < bottom == 255


@at_both_widths
def test_nodes_at_one_spot_keep_their_own_details(page, show, screen):
    points = [[10, 60], [10, 60], [10.1, 59.9]]
    graph = tc.Topology.from_edges(["Dock", "Dock Square", "Hill"], [0], [2], coordinates=points)
    system = tc.System({"metro": tc.Network(graph, load=[3, 5, 1], capacity=[7, 8, 9])})
    show(tc.simulate(system, tc.NodeAttack(["Dock Square"])))
    both = {"Dock", "Dock Square"}
    page.mouse.move(*place(page, "Dock"))
    assert set(lines_of(page, "#tip")[::2]) == both
    assert_in_sight(page, "#tip")
    (page.touchscreen.tap if screen == "phone" else page.mouse.click)(*place(page, "Dock"))
    assert set(lines_of(page, "#details")[::2]) == both
    search(page, "dock")  # which lies under the attacked Dock Square
    assert lines_of(page, "#details") == [
        "Dock",
        "metro: survives. Load at the end (step 1): 5.5. Capacity: 7.",
    ]


@at_both_widths
def test_each_step_lists_its_failures_and_the_keyboard_leads_to_them(page):
    assert page.inner_text("#failures").startswith("Nothing fails in step 2.")
    page.get_by_role("button", name="Previous step").click()
    assert page.inner_text("#failures").split("\n") == ["Failed in step 1 (1)", "Mill metro"]
    page.focus("#search")
    page.keyboard.press("Tab")
    page.keyboard.press("Enter")
    assert page.get_by_role("status").locator("p").all_inner_texts() == ["Mill", MILLS_FATE]
    assert colour_at(page, "Mill") == page.evaluate("scene.palette[1]")
    page.focus("#previous")
    for _ in range(2):  # the second would lead to before the start
        page.keyboard.press("Enter")
    assert page.inner_text("#failures").split("\n") == ["Attacked in step 0 (1)", "Quay metro"]
    page.get_by_role("button", name="Next step").click()
    assert page.inner_text("#caption").startswith("Step 1 of 2")


@at_both_widths
def test_a_long_list_is_whole_and_the_map_names_what_fails(page, show):
    star = tc.Network(nx.star_graph(130), load=1, free_space=0)
    show(tc.simulate(star, tc.NodeAttack([0])))
    page.evaluate("() => { window.written = []; pen.fillText = text => written.push(text); }")
    page.locator("#step").fill("1")
    settle(page)
    assert page.evaluate("written[0]") != "0"  # the hub, which is otherwise named first
    page.get_by_role("button", name="Show more (30 left)").click()
    listed = page.locator("#failures button").all_inner_texts()
    assert sorted(map(int, listed)) == list(range(1, 131))
    assert page.evaluate("document.activeElement.textContent") == listed[100]


@at_both_widths
def test_the_details_wrap_and_the_key_stays_in_sight(page, screen):
    search(page, "park")
    assert len(lines_of(page, "#details")) == 3  # the station's name, and its two layers
    page.get_by_label("Side by side").scroll_into_view_if_needed()
    assert_in_sight(page, "#card")
    assert_in_sight(page, "#key")
    assert page.evaluate("document.documentElement.scrollWidth") == SCREENS[screen]["width"]
    assert page.get_by_role("heading", level=1).inner_text() == f"Cascade in metro and {MARKUP}"
    if screen == "phone":
        page.click("#previous")
        sides = page.locator("button, label, #search, #step").evaluate_all(
            "controls => controls.map(box => Math.min(box.offsetWidth, box.offsetHeight))"
        )
        assert min(sides) >= 44


@at_both_widths
def test_the_exact_match_comes_first(page, show):
    grid = nx.Graph()
    for number, ends in [(14, (1, 2)), (1, (4, 5)), (10, (2, 4)), (21, (1, 5))]:
        grid.add_edge(*ends, name=str(number))
    lines = tc.line_graph(grid)
    loads = lines.node_attributes["name"].astype(float)  # so line 1 is the least important
    show(tc.simulate(tc.Network(lines, load=loads, capacity=99), []))
    for text, number in [("line 1", 1), ("Line1", 1), ("line 14", 14), ("1", 1), ("4-5", 1)]:
        search(page, text)
        assert lines_of(page, "#details")[0].startswith(f"line {number} (")


@at_both_widths
def test_layers_that_coincide_open_side_by_side(page, show):
    assert not page.is_checked("#side-by-side")  # the city's layers share only one stop
    assert "Cut edge" not in page.inner_text("#key")
    lattice = tc.Network(tc.lattice(3, 3), connected=True)
    result = tc.simulate(tc.System({"A": lattice, "B": lattice}), tc.EdgeAttack([(0, 1)], on="A"))
    show(result)
    assert page.is_checked("#side-by-side")
    across = np.array(page.evaluate("[...Array(18).keys()].map(middleOf)"))[:, 0]
    assert across[:9].max() < across[9:].min()
    assert "Cut edge" in page.inner_text("#key")
    assert "Attacked" not in page.inner_text("#key")
    show(result, view="map")
    assert not page.is_checked("#side-by-side")


@at_both_widths
def test_the_details_close(page):
    for close in (
        lambda: page.keyboard.press("Escape"),
        lambda: page.fill("#search", "quay"),
        page.get_by_label("metro").uncheck,
        page.get_by_role("button", name="Close the details").click,
    ):
        search(page, "mill")
        assert lines_of(page, "#details") == ["Mill", MILLS_FATE]
        page.focus("#view")  # in the search box, Escape would also clear the text
        close()
        playwright.expect(page.locator("#card")).to_be_hidden()
        assert page.evaluate("chosenPart()") is None
