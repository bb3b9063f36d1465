import json
import signal
import subprocess
import sys
import time

import numpy as np
import pandas as pd
import pytest

import topocascade as tc

ON_A = tc.RandomAttack(on="A")


def curve(system, attack=ON_A, strategy=None, **options):
    options = {"sizes": [0.4, 0.5], "trials": 4, "rng": 1} | options
    return tc.survival_curve(system, attack, strategy or tc.SWO(), **options)


def test_a_cut_anywhere_resumes_to_the_same_table(pair, tmp_path, tasks_run):
    path = tmp_path / "new folder" / "sweep.jsonl"
    expected, whole = curve(pair(300), checkpoint=path), path.read_bytes()
    for length in (0, *range(whole.index(b"\n"), len(whole), 23), len(whole)):
        path.write_bytes(whole[:length])
        tasks_run.clear()
        for _ in range(2):
            pd.testing.assert_frame_equal(
                curve(pair(300), checkpoint=path), expected, check_exact=True
            )
        assert len(tasks_run) == 4 - whole[:length].count(b'], "version": 4}')


def test_more_trials_go_on_from_a_checkpoint_even_without_a_seed(pair, tmp_path, tasks_run):
    first = curve(pair(300), rng=None, checkpoint=tmp_path / "c")
    more = curve(pair(300), rng=None, trials=6, checkpoint=tmp_path / "c")
    pd.testing.assert_frame_equal(first, more[more.trial < 4].reset_index(drop=True))
    assert len(tasks_run) == 6


def test_infinite_sizes_are_stored_as_standard_json(tmp_path):
    network = tc.Network(tc.complete(9), load=1, free_space=5)
    for _ in range(2):
        table = tc.coupling_map(
            tc.System({"A": network, "B": network}), ON_A, grid=2, checkpoint=tmp_path / "c"
        )
        assert np.isinf(table.critical_size).all()
    for line in (tmp_path / "c").read_text(encoding="utf-8").splitlines():
        json.loads(line, parse_constant=pytest.fail)


@pytest.mark.parametrize(
    "change",
    [
        {"rng": 2},
        {"sizes": [0.4, 0.51]},
        {"strategy": tc.SWO(stay=(0.1, 1))},
        {"attack": tc.RandomAttack(on="B")},
        {"attack": tc.TargetedAttack(on="A")},
    ],
)
def test_another_experiments_checkpoint_is_refused_and_untouched(pair, tmp_path, change):
    path = tmp_path / "c"
    curve(pair(300), checkpoint=path)
    before = path.read_bytes()
    for system, options in ((pair(300), change), (pair(301), {}), (pair(300, fallback="drop"), {})):
        with pytest.raises(ValueError, match="another experiment"):
            curve(system, checkpoint=path, **options)
    assert path.read_bytes() == before


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b"my thesis", "not a checkpoint"),
        (b"\xff\x00[1]\n", "not a checkpoint"),
        (b'{"format": "topocascade-checkpoint", "version": 99}\n', "version 99"),
        (b'{"format": "topocascade-checkpoint", "version": 1}\n', "not a checkpoint"),
    ],
)
def test_other_files_are_refused_and_untouched(pair, tmp_path, content, message):
    (tmp_path / "c").write_bytes(content)
    with pytest.raises(ValueError, match=message):
        curve(pair(300), checkpoint=tmp_path / "c")
    assert (tmp_path / "c").read_bytes() == content


SLOW_SWEEP = """
import signal, sys, time, topocascade as tc

class Slow:
    def coupling(self, state):
        time.sleep(0.002)
        return tc.SBD().coupling(state)

if sys.argv[2] == "full disk":
    # Compile first, so that it is the checkpoint and not numba's cache that meets the limit.
    small = tc.System({"A": tc.Network(tc.complete(9), load=1, capacity=2)})
    tc.simulate(small, tc.RandomAttack(0.2))
    import resource
    resource.setrlimit(resource.RLIMIT_FSIZE, (600, 600))
signal.signal(signal.SIGINT, signal.default_int_handler)
network = tc.Network(tc.complete(500), load=75, free_space=tc.uniform(20, 180))
found = tc.critical_attack(tc.System({"A": network, "B": network}), tc.RandomAttack(on="A"), Slow(),
                           trials=16, rng=1, workers=2, checkpoint=sys.argv[1])
print(found.values.tolist())
"""


@pytest.mark.slow
@pytest.mark.parametrize("end", ["SIGINT", "SIGKILL", "full disk"])
def test_a_real_process_resumes(tmp_path, end):
    if sys.platform == "win32" and end != "SIGKILL":
        pytest.skip("Windows can neither send SIGINT to one process nor limit its files' size")
    path = tmp_path / "c"
    command = [sys.executable, "-c", SLOW_SWEEP, path]
    with subprocess.Popen([*command, end], stderr=subprocess.PIPE, encoding="utf-8") as process:
        while end != "full disk" and process.poll() is None:
            if path.exists() and path.read_bytes().count(b"\n") > 2:
                if end == "SIGINT":
                    process.send_signal(signal.SIGINT)
                else:
                    process.kill()
                break
            time.sleep(0.01)
        errors = process.communicate()[1]
    assert process.returncode != 0
    assert 2 < path.read_bytes().count(b"\n") < 17
    assert ("What it holds is kept" in errors) == (end == "full disk")
    network = tc.Network(tc.complete(500), load=75, free_space=tc.uniform(20, 180))
    expected = tc.critical_attack(tc.System({"A": network, "B": network}), ON_A, trials=16, rng=1)
    assert json.loads(subprocess.check_output([*command, "resume"])) == expected.values.tolist()
