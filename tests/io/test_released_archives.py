"""A file of each released format opens whole. These files are never written again.

`archives/version1.zip` holds the made-up examples of `archive_cases.py` as they stood when the
format was new. `version1.json` has facts about the originals, noted before they were saved.
"""

import hashlib
import json
from pathlib import Path

import pandas as pd
import pytest

import topocascade as tc
from topocascade.running.fingerprint import Fingerprint

FOLDER = Path(__file__).with_name("archives")


def fact_about(thing):
    """Return what must never change: a checkpoint's digest, or the numbers of a result."""
    if isinstance(thing, pd.DataFrame | pd.Series):
        return hashlib.sha256(thing.to_csv(lineterminator="\n").encode()).hexdigest()[:16]
    if isinstance(thing, tc.SimulationResult):
        return [fact_about(part) for part in (thing.system, thing.steps, thing.nodes, thing.causes)]
    if isinstance(thing, tc.Result):
        return [fact_about(thing.system), fact_about(thing.steps), thing.surviving_fraction]
    if isinstance(thing, tc.Risk):
        return [fact_about(part) for part in (thing.system, thing.trials, thing.nodes)]
    if isinstance(thing, tc.Plan):
        return [fact_about(thing.system), fact_about(thing.added), thing.before, thing.after]
    if isinstance(thing, tc.Restoration):
        return [fact_about(thing.system), fact_about(thing.schedule), thing.loss]
    if isinstance(thing, dict):
        return {str(key): fact_about(item) for key, item in thing.items()}
    if isinstance(thing, list):
        return [fact_about(item) for item in thing]
    if type(thing).__module__.startswith("topocascade"):
        return Fingerprint(thing).digest[:16]
    return f"{type(thing).__name__} {thing!s}"


@pytest.fixture(scope="module")
def version1():
    return tc.load(FOLDER / "version1.zip")


def test_version_1_opens_whole(version1):
    facts = json.loads((FOLDER / "version1.json").read_text("ascii"))
    assert {key: fact_about(version1[key]) for key in facts} == facts


def test_its_cascades_take_the_saved_course_again(version1):
    for result in version1["results"].values():
        assert result.measure("served") == pytest.approx(result.served)


@pytest.mark.slow
def test_its_results_can_be_plotted(version1):
    results, answers = version1["results"], version1["answers"]
    drawn = [
        tc.plot.network_map(results["service"]),
        tc.plot.network_map(version1["with_users_rule"]),
        tc.plot.network_map(answers["risk"]),
        tc.plot.failures(results["steered"]),
        tc.plot.free_space(results["mean_field"], step=1, network="A"),
        tc.plot.survival(answers["curve"]),
        tc.plot.restoration(answers["repair"]),
    ]
    assert all(any(axes.has_data() for axes in each.figure.axes) for each in drawn)
