"""The example of congestion, against published values."""

import os
import re
import subprocess
import sys
from importlib.util import find_spec
from pathlib import Path

import pytest

EXAMPLE = Path(__file__).parents[2] / "examples" / "congestion.py"

pytestmark = pytest.mark.skipif(find_spec("aequilibrae") is None, reason="needs AequilibraE")


def printed(*arguments):
    text = subprocess.check_output([sys.executable, EXAMPLE, *arguments], encoding="utf-8")
    return [float(number.replace(",", "")) for number in re.findall(r"-?\d[\d,.]*", text)]


def test_a_jam_cuts_a_zone_off():
    # All 1,200 trips from zone 1 move to a link for 900, and the town has 2,600.
    *_, served, n_jammed, served_with_jams = printed("--close", "4", "5")
    assert (served, n_jammed, served_with_jams) == (100, 1, round(100 * 1400 / 2600, 1))


@pytest.mark.skipif("TOPOCASCADE_REAL_DATA" not in os.environ, reason="needs the public files")
def test_sioux_falls():
    files = Path(os.environ["TOPOCASCADE_REAL_DATA"], "tntp", "SiouxFalls")
    given = f"--net={files}_net.tntp", f"--trips={files}_trips.tntp", "--close", "10", "15"
    _, objective, added_percent, *_ = printed(*given)
    assert objective == pytest.approx(4_231_335, rel=1e-4)
    assert added_percent == pytest.approx(81, abs=1)
