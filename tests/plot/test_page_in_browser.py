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


@pytest.fixture
def page(browser, file):
    """The page, offline. Any error in it, or a request for another file, fails the test."""
    page = browser.new_page(viewport={"width": 900, "height": 600}, offline=True)
    errors, requests = [], []
    page.on("pageerror", lambda error: errors.append(error))
    page.on("request", lambda request: requests.append(request.url))
    page.goto(file.as_uri())
    settle(page)
    yield page
    page.close()
    assert not errors
    assert all(url.startswith(file.parent.as_uri()) for url in requests)


def settle(page):
    page.evaluate("new Promise(done => requestAnimationFrame(() => requestAnimationFrame(done)))")


def place(page, name):
    """Where a node is in the window."""
    settle(page)
    box = page.locator("#view").bounding_box()
    x, y = page.evaluate("name => middleOf(nodes.name.indexOf(name))", name)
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
    middle = [box["x"] + box["width"] / 2, box["y"] + box["height"] / 2]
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
    assert page.inner_text("#tip") == "Mill\nmetro: fails at step 1, with load 2 of 1"


def test_a_loop_street_is_drawn_and_can_be_pointed_at(page, file):
    streets = tc.line_graph(nx.MultiGraph([("a", "b"), ("b", "b")]))
    system = tc.System({"roads": tc.Network(streets, load=1, capacity=9)})
    other = file.with_name("loop.html")
    tc.plot.animate(tc.simulate(system, tc.RandomAttack(0)), other)
    page.goto(other.as_uri())
    junction = page.evaluate("strokesOf(1)[0][0]")
    assert np.linalg.norm(np.subtract(page.evaluate("middleOf(1)"), junction)) > 20
    assert colour_at(page, "b–b") == page.evaluate("scene.colours.alive")
    page.mouse.move(*place(page, "b–b"))
    assert page.inner_text("#tip").startswith("b–b")


def test_users_text_stays_text(page):
    page.fill("#search", "сеть")
    page.mouse.move(*place(page, MARKUP))
    for part in ("#layers", "#matches", "#tip"):
        assert MARKUP in page.inner_text(part)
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
    assert page.inner_text("#tip").endswith("cut at step 1")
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
