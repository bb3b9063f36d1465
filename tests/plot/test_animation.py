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
    assert len(scene_of(tmp_path / "a.html")["palette"]) == 300


@pytest.mark.parametrize("view", ["map", "layers"])
def test_a_gif_crosses_a_later_wave_when_it_comes(view, tmp_path, drawn):
    system = tc.System({"A": tc.Network(tc.lattice(4, 4), load=1, free_space=9)})
    result = tc.simulate(system, [tc.NodeAttack([0]), tc.NodeAttack([15], step=2)])
    ax = tc.plot.animate(result, tmp_path / "a.gif", view=view)
    crosses = drawn(ax, "attack")[0].get_offsets()
    x, y = ax.transData.transform(crosses).astype(int).T
    with Image.open(tmp_path / "a.gif") as gif:
        frames = [np.asarray(frame.convert("L")) for frame in ImageSequence.Iterator(gif)]
    assert [int((frame[::-1][y, x] < 20).sum()) for frame in frames] == [1, 1, 2, 2]


def test_the_page_is_one_file_and_the_axes_show_the_end(worked, tmp_path):
    ax = tc.plot.animate(worked, tmp_path / "a.html")
    assert ax.get_title() == "Step 2 of 2: 5 of 8 nodes alive"
    assert scene_of(tmp_path / "a.html")["parts"]["failedAt"] == [1, 0, 1, *[None] * 5]
    page = (tmp_path / "a.html").read_text(encoding="utf-8")
    assert not re.search(r'https?:|(src|href)="(?!data:)', page)


def test_bad_input_writes_nothing(worked, tmp_path):
    with pytest.raises(ValueError, match=r"End it in \.gif or \.html"):
        tc.plot.animate(worked, tmp_path / "a.mp4")
    with pytest.raises(FileNotFoundError, match="Create it first"):
        tc.plot.animate(worked, tmp_path / "none" / "a.gif")
    with pytest.raises(ValueError, match="fps is 0"):
        tc.plot.animate(worked, tmp_path / "a.gif", fps=0)
    with pytest.raises(TypeError, match="path is a BytesIO"):
        tc.plot.animate(worked, io.BytesIO())
    with pytest.raises(ValueError, match="Did you mean 'layers'"):
        tc.plot.animate(worked, tmp_path / "a.gif", view="layer")
    assert not list(tmp_path.iterdir())
