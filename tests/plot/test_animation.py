import base64
import io
import json
import re

import numpy as np
import pytest
from matplotlib import pyplot
from matplotlib.figure import Figure
from PIL import Image, ImageSequence

import topocascade as tc


def scene_of(path):
    page = path.read_text(encoding="utf-8")
    return json.loads(re.search(r'application/json">(.*?)</script>', page)[1])


def test_gif_shows_each_step(worked, tmp_path, drawn):
    ax = tc.plot.animate(worked, tmp_path / "a.GIF", fps=10)
    x, y = ax.transData.transform(drawn(ax, "nodes")[0].get_offsets()).astype(int).T
    with Image.open(tmp_path / "a.GIF") as gif:
        assert gif.info["duration"] == 100
        frames = [np.asarray(frame.convert("RGB")) for frame in ImageSequence.Iterator(gif)]
    is_failed = [frame[::-1][y, x, 2] < 120 for frame in frames]  # live nodes are a bluish grey
    assert np.sum(is_failed, axis=1).tolist() == [1, 3, 3]
    assert frames[0][0, 0].tolist() == [255, 255, 255]
    assert not pyplot.get_fignums()


def test_a_long_cascade_in_the_users_figure(tmp_path):
    system = tc.System({"A": tc.Network(tc.lattice(300), load=1, free_space=0)})
    result = tc.simulate(system, tc.NodeAttack([0]))
    ax = Figure((4, 2), dpi=60).add_subplot()
    assert tc.plot.animate(result, tmp_path / "a.gif", ax=ax) is ax
    with Image.open(tmp_path / "a.gif") as gif:
        assert (gif.size, gif.n_frames) == ((240, 120), 100)
    tc.plot.animate(result, tmp_path / "a.html")
    assert len(scene_of(tmp_path / "a.html")["captions"]) == 300


def test_page_holds_each_nodes_fate_and_loads_nothing(worked, tmp_path):
    tc.plot.animate(worked, tmp_path / "a.html", fps=2)
    scene, page = scene_of(tmp_path / "a.html"), (tmp_path / "a.html").read_text(encoding="utf-8")
    fates = dict(zip(scene["names"], scene["failedAt"], strict=True))
    assert {n: at for n, at in fates.items() if at is not None} == {"A: 0": 1, "A: 1": 0, "A: 2": 1}
    assert (scene["captions"][0], scene["fps"]) == ("Step 0 of 2: 7 of 8 nodes alive", 2)
    assert 'type="range"' in page
    assert not re.search(r'https?:|(src|href)="(?!data:)', page)
    backdrop = Image.open(io.BytesIO(base64.b64decode(scene["backdrop"].partition(",")[2])))
    for x, y, _ in scene["circles"]:  # every node stands on the end of an edge or a link
        assert np.asarray(backdrop.crop((x - 2, y - 2, x + 2, y + 2))).min() < 200


def test_labels_cannot_break_the_page(tmp_path):
    name = "</script><!-- {{scene}} Сеть"
    system = tc.System({name: tc.Network(tc.complete(1), load=1, free_space=1)})
    tc.plot.animate(tc.simulate(system, tc.RandomAttack(0)), tmp_path / "a.html")
    assert scene_of(tmp_path / "a.html")["names"] == [f"{name}: 0"]


def test_bad_input_writes_nothing(worked, tmp_path):
    with pytest.raises(ValueError, match=r"End it in \.gif or \.html"):
        tc.plot.animate(worked, tmp_path / "a.mp4")
    with pytest.raises(FileNotFoundError, match="Create it first"):
        tc.plot.animate(worked, tmp_path / "none" / "a.gif")
    with pytest.raises(ValueError, match="fps is 0"):
        tc.plot.animate(worked, tmp_path / "a.gif", fps=0)
    with pytest.raises(TypeError, match="path is a BytesIO"):
        tc.plot.animate(worked, io.BytesIO())
    assert not list(tmp_path.iterdir())
