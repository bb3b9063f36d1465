"""Results that commit c4b97ec stored wrongly are computed again, and right ones are kept."""

import shutil
from pathlib import Path

import pandas as pd
import pytest

import topocascade as tc
from tests.running import mended_v3
from tests.running.test_released_checkpoints import assert_refused, said_by


def copy_of(name, folder):
    return Path(shutil.copy(Path(__file__).with_name("mended_v3") / f"{name}.jsonl", folder))


WRONG = mended_v3.WRONG | {"mixed": mended_v3.mixed}
IN_DOUBT = WRONG | mended_v3.RIGHT_BUT_IN_DOUBT


@pytest.mark.parametrize("name", IN_DOUBT)
def test_doubtful_results_are_checked_once_and_wrong_ones_warn(name, tmp_path):
    sweep, path = IN_DOUBT[name](), copy_of(name, tmp_path)
    expected, _ = said_by(sweep)
    resumed, said = said_by(sweep, checkpoint=path)
    assert ["computed again" in message for message in said] == [True] * (name in WRONG)
    pd.testing.assert_frame_equal(resumed, expected, check_exact=True)

    repaired = path.read_bytes()
    again, said = said_by(sweep, checkpoint=path)
    assert (said, path.read_bytes()) == ([], repaired)
    pd.testing.assert_frame_equal(again, expected, check_exact=True)


@pytest.mark.parametrize("name", mended_v3.RIGHT)
def test_right_results_are_not_computed_again(name, tmp_path, tasks_run, reworked):
    sweep, path = mended_v3.RIGHT[name](), copy_of(name, tmp_path)
    resumed, said = said_by(sweep, checkpoint=path)
    assert (said, tasks_run, reworked) == ([], [], [])
    pd.testing.assert_frame_equal(resumed, said_by(sweep)[0], check_exact=True)


def test_a_scan_runs_only_its_points_with_parallel_edges_again(tmp_path, reworked):
    said_by(WRONG["twin_hazard_in_scan"](), checkpoint=copy_of("twin_hazard_in_scan", tmp_path))
    assert sorted(reworked) == [(trial, 1) for trial in range(12)]


@pytest.mark.parametrize("name", mended_v3.NOW_REFUSED)
def test_stored_results_do_not_hide_that_a_call_is_now_refused(name, tmp_path):
    sweep = mended_v3.NOW_REFUSED[name]()
    assert_refused(sweep, copy_of(name, tmp_path), match="one counterpart|could be|two ways")


def test_a_repair_that_is_interrupted_goes_on(tmp_path):
    sweep, path = WRONG["network_column"](), copy_of("network_column", tmp_path)
    said_by(sweep, checkpoint=path)
    path.write_bytes(b"".join(path.read_bytes().splitlines(keepends=True)[:-1]))
    resumed, said = said_by(sweep, checkpoint=path)
    assert "wrong results in 1 of its 2 tasks" in said[0]
    pd.testing.assert_frame_equal(resumed, said_by(sweep)[0], check_exact=True)


def test_a_misread_table_and_the_list_that_it_was_taken_for_never_share_results(tmp_path):
    by_table = WRONG["network_column"]()
    by_list = mended_v3.risk(mended_v3.two_lines(), tc.EdgeAttack([(2, 3)]))
    for first, second in (by_table, by_list), (by_list, by_table):
        path = copy_of("network_column", tmp_path)
        said_by(first, checkpoint=path, trials=70)
        assert_refused(second, path)
