"""What a case says, in each form that it can take. All the data is made up."""

import gzip
import io

import numpy as np
import pytest
from scipy.io import savemat

import topocascade as tc
from tests.rules.grids import branch, bus, case, dc_line, gen, matpower_file
from topocascade.io import matlab
from topocascade.io.inspection import inspect_file

# 1 - 2 - 3. Bus 2 gives 20 MW of the 60 that bus 3 draws.
BUSES = "1 3 0 0 0 0 1 1 0 20 1 1 1; 2 2 0 0 0 0 1 1 0 20 1 1 1; 3 1 60 0 0 0 1 1 0 20 1 1 1"
SCRIPT = f"""function mpc = chain
mpc.baseMVA = 100;
mpc.bus = [{BUSES}];
mpc.gen = [1 40 0 9 -9 1 100 1 200 0; 2 20 0 9 -9 1 100 1 200 0];
mpc.branch = [1 2 0 0.1 0 500 0 0 0 0 1 -360 360; 2 3 0 0.1 0 500 0 0 0 0 1 -360 360];
"""
DOUBLE = "mpc.bus(:, PD) = 2 * mpc.bus(:, PD); mpc.gen(:, PG) = 2 * mpc.gen(:, PG);"
OTHER_BUSES = f"mpc.bus = [{BUSES.replace('60', '50')}];"


def chain(*, kinds=(3, 2, 1), demand=60, gens=None, dc_lines=()):
    buses = [bus(1, kind=kinds[0]), bus(2, kind=kinds[1]), bus(3, demand, kind=kinds[2])]
    gens = [gen(1, 40, 200), gen(2, 20, 200)] if gens is None else gens
    return case(buses, gens, [branch(1, 2, rating=999), branch(2, 3, rating=999)], dc_lines)


def loads(grid):
    (network,) = tc.read_matpower(grid).networks.values()
    return network.topology.node_attributes["load"].tolist()


@pytest.mark.parametrize(
    "tail",
    [
        f"  %{{\n{OTHER_BUSES}\n  %}}",
        f"%{{\n%{{\n%}}\n{OTHER_BUSES}\n%}}",
        f"# {OTHER_BUSES}",
        f"mpc.note = 'it''s 50% of; {OTHER_BUSES}'; x = mpc.gen'; % '",
        "mpc.bus_name = {'a % b'; 'c ] d'; \"e...\"};",
        f"other.bus = [1 2]; old_{OTHER_BUSES}",
        "mpc.gencost(:, 5) = rand(2, 1); mpc.reserves.req = size(mpc.gen, 1);",
        "mpc.bus(mpc.bus(:, ZONE) == 1, [VMAX, VMIN]) = 1.05; mpc.bus(2, 8) = f(1);",
        "fixed = 0;\nif fixed\n if 1, mpc = scale_load(2, mpc); end\nend",
        "for k = 1:2\n mpc.gencost(k, 5) = k;\nend\nend",
        f"return;\n{DOUBLE}",
        f"function mpc = unused(mpc)\n{DOUBLE}",
        "define_constants; disp('read'); mpc = toggle_dcline(mpc, 'on');",
    ],
)
def test_statements_that_leave_the_grid_alone(write, tail):
    assert loads(write(SCRIPT + tail)) == [40, 60]


@pytest.mark.parametrize(
    ("tail", "demand"),
    [
        (OTHER_BUSES, 50),
        (f"%{{ not a block\n{OTHER_BUSES}\n%}}", 50),
        (f"buses = [{BUSES.replace('60', '100/2')}]; mpc.bus = buses;", 50),
        ("mpc.bus(:, PD) = mpc.bus(:, PD) / 2/0.5 * 1.1;", 66),
        ("k = 2; k = 1.1, mpc.bus(:, 3) = k .* mpc.bus(:, 3)", 66),
        ("mpc.bus(:, PD) = mpc.bus(:, PD) * -2^2 / -(1 + 3) * 2^3^2 / 64 * 11d-1;", 66),
        ("mpc.bus(:, PD) = mpc.bus(:, PD) + [0; 0; 1] * (mpc.bus(1, BASE_KV) - 15);", 65),
        ("[a, b, c, d, e, f, P] = idx_bus; mpc.bus(:, P) = ... so\n mpc.bus(:, P) * 1.1;", 66),
        ("on = true; if on, mpc.bus(:, [PD QD]) = mpc.bus(:, [PD QD]) * 1.1; end", 66),
    ],
)
def test_statements_that_are_followed(write, tail, demand):
    assert loads(write(SCRIPT + tail)) == [demand - 20, demand]


@pytest.mark.parametrize(
    "tail",
    [
        "mpc.bus(mpc.bus(:, ZONE) == 1, PD) = 2 * mpc.bus(mpc.bus(:, ZONE) == 1, PD);",
        "k = 2; mpc.bus(3, 3) = 140;",
        "mpc.bus(9) = 140;",
        "mpc.bus(:, PD) *= 2;",
        "mpc.bus(:, PD) = mpc.bus(:, PD) .* rand(3, 1);",
        "mpc.bus(:, QD) = f(1); mpc.bus(:, 3:4) = 0;",
        "mpc.bus(:, QD) = [];",
        "mpc.branch(2, :) = [];",
        "mpc.branch(end + 1, :) = mpc.branch(1, :);",
        "mpc.branch = mpc.branch';",
        "mpc.gen(:, PMAX) = limits;",
        "VM = f(1); mpc.bus(:, VM) = 0;",
        "b = mpc.bus; b(3, 3) = 1; mpc.bus = b;",
        "mpc.('bus')(3, 3) = 1;",
        "mpc(1).bus = [];",
        "mpc = scale_load(2, mpc);",
        "[mpc, success] = rundcopf(mpc);",
        "[mpc.bus, mpc.gen] = scale_load(2, mpc.bus, mpc.gen);",
        "mpc = toggle_dcline(mpc, 'off');",
        "my_changes",
        "load other.mat",
        "clear mpc",
        "x = evalc('mpc.bus(3, 3) = 1');",
        f"if nargin > 0, {DOUBLE} end",
        f"if 0, x = 1; else {DOUBLE} end",
        "if nargin, return; end",
        f"for k = 1:2, {DOUBLE} end",
        f"if 1 {DOUBLE} end",
        "for k = 1:2 mpc.bus(k, PD) = 5; end",
        "if (k) my_changes; end",
        "try my_changes; end",
        "k = mpc.bus(3, PD) = 5;",
        "k = 1; while f(k), k = 2; end; mpc.bus(:, PD) = k * mpc.bus(:, PD);",
        "mpc.bus(:, PD) = " + "(" * 2000 + "1" + ")" * 2000,
    ],
    ids=lambda tail: tail[:40],
)
def test_statements_that_are_refused(write, tail):
    with pytest.raises(ValueError, match="line 6: this statement changes the case, or could"):
        tc.read_matpower(write(SCRIPT + tail))


@pytest.mark.parametrize(
    ("script", "message"),
    [
        (SCRIPT[:-20], "line 5: a bracket is never closed"),
        (SCRIPT + "]", "line 6: this ']' closes nothing"),
        (SCRIPT.replace(" 0 0.1 ", " 1 / 5 0.1 "), "BR_X in row 1 of mpc.branch is '/'"),
        (SCRIPT.replace("3 1 60", "3 1 NaN"), "PD in row 3 of mpc.bus is nan"),
        (SCRIPT.replace("mpc.baseMVA = 100", "mpc.baseMVA = 0"), "baseMVA is not a positive"),
        ('{"_class": "pandapowerNet"}', r"read_matpower\(pandapower.from_json"),
    ],
    ids=["cut short", "stray bracket", "spaces in a cell", "NaN", "no base", "pandapower"],
)
def test_damaged_scripts(write, script, message):
    with pytest.raises(ValueError, match=message):
        tc.read_matpower(write(script))


def test_the_struct_may_have_any_name(write):
    assert loads(write(SCRIPT.replace("mpc", "grid") + OTHER_BUSES)) == [40, 60]


def test_solved_flows_that_no_longer_hold(write):
    solved = SCRIPT.replace("-360 360", "-360 360 7 0 0 0")
    assert loads(write(solved + "mpc.branch(:, RATE_A) = 99;")) == [7, 7]
    with pytest.warns(UserWarning, match="a DC power flow replaces them"):
        assert loads(write(solved + DOUBLE)) == [80, 120]
    diverged = {**chain(), "success": 0}
    diverged["branch"] = [[*row, 7, 0, 0, 0] for row in diverged["branch"]]
    with pytest.warns(UserWarning, match="a DC power flow replaces them"):
        assert loads(diverged) == [40, 60]


def test_equipment_that_is_left_out(write):
    assert loads(write(SCRIPT + "mpc.storage = [];")) == [40, 60]
    with pytest.warns(UserWarning, match="leave out the equipment in 'storage'"):
        loads(write(SCRIPT + "mpc.storage = [3 10 0];"))


def test_a_reference_bus_needs_a_generator():
    gens = [gen(1, 40, 200, status=0), gen(3, 50, 200), gen(2, 5, 200)]
    with pytest.warns(UserWarning, match="so bus 2 balances it. It takes an imbalance of 5 MW"):
        assert loads(chain(kinds=(3, 2, 2), gens=gens)) == [0, 10]
    assert loads(chain(kinds=(3, 2, 3), gens=gens)) == [0, 5]


def test_a_dc_line_delivers_less_its_losses():
    line = dc_line(1, 3, 30, fixed_loss=2, loss_per_mw=0.1)
    with pytest.warns(UserWarning, match="1 DC line"):
        assert loads(chain(dc_lines=[line])) == [15, 35]


@pytest.mark.parametrize(
    ("demand", "gens", "imbalance"),
    [
        (300, [gen(1, 40, 200), gen(2, 20, 200)], 240),
        (300, [gen(1, 40, 9999), gen(2, 20, 200)], 240),
        (300, [gen(1, 0, 200), gen(2, 20, 200)], 280),
        (60, [gen(1, 10, 200), gen(2, 75, 200)], -25),
    ],
    ids=["over its limit", "most of the demand", "no set output", "below zero"],
)
def test_a_large_imbalance_warns(demand, gens, imbalance):
    with pytest.warns(UserWarning, match=f"bus 1 takes an imbalance of {imbalance} MW"):
        loads(chain(demand=demand, gens=gens))


@pytest.mark.parametrize(
    "gens",
    [[gen(1, 43, 39), gen(2, 20, 200)], [gen(1, 0, 200), gen(2, 20, 200)], [gen(1, 0, 10)]],
    ids=["losses", "left to the power flow", "a feeder"],
)
def test_an_ordinary_imbalance_does_not(gens):
    assert loads(chain(gens=gens))[1] == 60


@pytest.mark.parametrize(
    ("name", "first_load"), [("case141", 11.944625), ("case533mt_hi", 8.168), ("case16ci", 8.5)]
)
def test_matpower_cases_with_arithmetic(name, first_load):
    system = tc.read_matpower(matpower_file(name), tolerance=1)
    assert system.networks["1"].topology.node_attributes["load"][0] == pytest.approx(
        first_load, abs=1e-3
    )


def mat(**variables):
    stream = io.BytesIO()
    savemat(stream, variables)
    return stream.getvalue()


@pytest.mark.parametrize(
    "data",
    [mat(mpc=chain()), mat(results=chain(), t=1), mat(**chain()), gzip.compress(mat(mpc=chain()))],
    ids=["mpc", "another name", "version 1", "packed"],
)
def test_mat_files(write, data):
    path = write(data, "grid.mat")
    assert loads(path) == [40, 60]
    assert inspect_file(path).facts["total load"] == 100
    with pytest.raises(ValueError, match="read_matpower"):
        tc.read_graph(path)


def test_mat_file_with_single_rows(write):
    small = case([bus(0, kind=3), bus(1, 5)], [gen(0, 5, 9)], [branch(0, 1, rating=9)])
    assert loads(write(mat(mpc=small))) == loads(small) == [5]


@pytest.mark.parametrize(
    ("data", "message"),
    [
        (mat(a=np.eye(2)), "holds no case.*read_graph"),
        (mat(a=chain(), b=chain()), "several cases: 'a', 'b'"),
        (mat(mpc=chain())[:300], "not a sound MATLAB file"),
    ],
    ids=["a matrix", "two cases", "cut short"],
)
def test_mat_files_without_one_case(write, data, message):
    with pytest.raises(ValueError, match=message):
        tc.read_matpower(write(data))


def test_pypower_dicts():
    pypower = pytest.importorskip("pypower.api")
    assert loads(pypower.case9())[:4] == pytest.approx([67, 28.97, 61.03, 85], abs=0.005)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"bus": None}, "The case: it has no mpc.bus"),
        ({"gen": [[1, 2], [1]]}, "mpc.gen is not a matrix"),
        ({"branch": [[1, 2, 0]]}, "row 1 of mpc.branch has 3 values, not 11"),
    ],
)
def test_broken_dicts(changes, message):
    with pytest.raises(ValueError, match=message):
        tc.read_matpower({**chain(), **changes})


@pytest.mark.parametrize("flow", [None, tc.DCFlow()])
def test_a_grid_as_one_network(flow):
    buses = [bus(1, kind=3, area=4), bus(2, 10, area=7), bus(3, 20, area=4)]
    branches = [branch(1, 2, rating=25), branch(2, 3, rating=25), branch(1, 3, rating=25)]
    grid = case(buses, [gen(1, 30, 50)], branches)
    by_area = tc.read_matpower(grid, flow=flow)
    whole = tc.read_matpower(grid, flow=flow, areas=False)
    assert (list(by_area.networks), list(whole.networks)) == (["4", "7"], ["1"])
    assert whole.networks["1"].topology.labels == (1, 2, 3)
    assert whole.networks["1"].topology.n_edges == 3
    intact = [tc.simulate(system, []).nodes.set_index("node") for system in (by_area, whole)]
    assert intact[0]["load"].to_dict() == pytest.approx(intact[1]["load"].to_dict())
    with pytest.raises(TypeError, match="areas is '4'"):
        tc.read_matpower(grid, areas="4")


def test_demand_in_a_matrix_of_shunts(write):
    shunt = "mpc.shunt = [3 60 0 1 0 1];"
    without_demand = SCRIPT.replace("3 1 60", "3 1 0") + shunt
    for grid in (write(without_demand), chain(demand=0) | {"shunt": [[3, 60, 0, 1, 0, 1]]}):
        with pytest.raises(ValueError, match="demand is in the matrix shunt"):
            loads(grid)
    with pytest.warns(UserWarning, match="leave out the equipment in 'shunt'"):
        assert loads(write(SCRIPT + shunt)) == [40, 60]


@pytest.mark.parametrize("read", [tc.read_matpower, tc.read_graph])
def test_octaves_text_format_is_named(write, read):
    text = "# Created by Octave\n# name: A\n# type: matrix\n# rows: 2\n# columns: 2\n 0 1\n 1 0\n"
    with pytest.raises(ValueError, match=r"Octave's text format.*save -v7"):
        read(write(text, "grid.mat"))


@pytest.mark.parametrize("read", [tc.read_matpower, tc.read_graph])
def test_a_mat_file_that_unpacks_to_too_much(tmp_path, monkeypatch, read):
    monkeypatch.setattr(matlab, "_FREE_BYTES", 2**20)
    halves = {"A": np.zeros((300, 300)), "B": np.zeros((300, 300))}
    savemat(tmp_path / "zeros.mat", halves, do_compression=True)
    with pytest.raises(ValueError, match="unpacks to more than 1 MiB"):
        read(tmp_path / "zeros.mat")


def bus_names(given):
    grid = tc.read_matpower(given, flow=tc.DCFlow(), buses=True)
    screen = tc.contingencies(grid, on="buses", measure="served", workers=1)
    return screen.sort_values("node")["name"].tolist()


@pytest.mark.parametrize(
    "listed",
    [
        "{\n 'Bo''s  50%; {A}'; % the 'slack'\n '  ';\n 'Mühle ';\n}",
        """{"Bo's 50%; {A}", '', ...\n "Mühle"}""",
        "['Bo''s 50%; {A}'; '             '; 'Mühle        ']",
    ],
)
def test_buses_carry_the_names_in_a_script(listed, tmp_path):
    path = tmp_path / "chain.m"
    path.write_text(f"{SCRIPT}mpc.bus_name = {listed};", encoding="utf-8")
    assert bus_names(path) == ["Bo's 50%; {A} (bus 1)", "bus 2", "Mühle (bus 3)"]


@pytest.mark.parametrize(
    "statements",
    [
        "mpc.bus_name = {'A'; 'B'};",
        "mpc.bus_name = {'A'; upper('b'); 'C'};",
        "mpc.bus_name = {'A'; 'B'; 'C'}; mpc.bus_name{2} = 'D';",
        "if unknown\n mpc.bus_name = {'A'; 'B'; 'C'};\n end",
    ],
)
def test_bus_names_that_are_in_doubt_are_left_out(statements, tmp_path):
    path = tmp_path / "chain.m"
    path.write_text(SCRIPT + statements, encoding="utf-8")
    assert bus_names(path) == ["bus 1", "bus 2", "bus 3"]


def test_buses_carry_the_names_in_a_dict_and_in_a_mat_file(tmp_path):
    named = {**chain(), "bus_name": np.array(["Mill", "", "Mill"], dtype=object)}
    savemat(tmp_path / "chain.mat", {"mpc": named})
    for given in (named, tmp_path / "chain.mat"):
        assert bus_names(given) == ["Mill (bus 1)", "bus 2", "Mill (bus 3)"]
