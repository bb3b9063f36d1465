from unittest import mock

import numpy as np
import openpyxl
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st

import topocascade as tc
from topocascade.io import tables as splitting
from topocascade.io.cells import all_plain_numbers, as_label, as_number
from topocascade.io.source import Source
from topocascade.io.table_text import SAMPLE_ROWS
from topocascade.io.tables import parse_table

CLEAN = "id,name,riders\n007,Bréa Hill,1200.5\n7,Quay,3\nNA,Mill,0.25\n"
ROWS = [["007", "Bréa Hill", 1200.5], [7, "Quay", 3], ["NA", "Mill", 0.25]]

QUIRKS = {
    "clean": CLEAN,
    "tabs": CLEAN.replace(",", "\t"),
    "bars": CLEAN.replace(",", "|"),
    "spaces": CLEAN.replace(",", "  ").replace("Bréa Hill", '"Bréa Hill"'),
    "decimal commas": CLEAN.replace(",", ";").replace(".", ","),
    "thousands points": CLEAN.replace(",", ";").replace(".", ",").replace("1200", "1.200"),
    "thousands spaces": CLEAN.replace("1200", "1\xa0200"),
    "quoted thousands": CLEAN.replace("1200.5", '"1,200.5"'),
    "full-width digits": CLEAN.replace("1200.5", "１２００．５"),
    "exponent": CLEAN.replace("1200.5", "1.2005E+03"),
    "titles": "Riders by station,,\nMade up, 2031\n,,\n" + CLEAN,
    "comments": "# made up\n" + CLEAN.replace("\n7,", "\n% closed, for now\n7,"),
    "commented header": "# " + CLEAN,
    "blank rows": CLEAN.replace("\n7,", "\n\n  \n,,\n7,") + ",,\n\n",
    "stray spaces": CLEAN.replace(",", " , "),
    "padded rows": CLEAN.replace("\n", ",,\n"),
    "code fence": f"```csv\n{CLEAN}```\n",
    "separator line": "sep=;\n" + CLEAN.replace(",", ";"),
    "decomposed accent": CLEAN.replace("é", "e\u0301"),
    "no-break space": CLEAN.replace(" ", "\xa0"),
}


@pytest.mark.parametrize("quirk", QUIRKS)
def test_quirks_give_the_clean_result(write, quirk):
    table = tc.read_table(write(QUIRKS[quirk]))
    assert list(table.columns) == ["id", "name", "riders"]
    assert table.to_numpy().tolist() == ROWS
    assert table["riders"].dtype == float


@pytest.mark.parametrize(
    ("extra", "message"), [("Total,,1203.75\n", "line 5.*totals"), ("id,name,riders\n", "repeat")]
)
def test_rows_of_no_data_are_skipped_aloud(write, extra, message):
    with pytest.warns(UserWarning, match=message):
        assert tc.read_table(write(CLEAN + extra)).to_numpy().tolist() == ROWS


def test_repeated_names_take_the_row_above(write):
    table = tc.read_table(write(",,Monday,Friday\nMode,Stop,In,In\nbus,Quay,1,2\nbus,Mill,3,4\n"))
    assert list(table.columns) == ["Mode", "Stop", "Monday In", "Friday In"]


def test_single_quotes_around_cells_with_commas(write):
    text = (
        "id,name,line\n1, 'Hop''s, east' ,'LINE(5 5,6 6)'\n2,\"O'Dale, 'x'\",'LINE(1 1,2 2,3 3)'\n"
    )
    assert tc.read_table(write(text)).to_numpy().tolist() == [
        [1, "Hop's, east", "LINE(5 5,6 6)"],
        [2, "O'Dale, 'x'", "LINE(1 1,2 2,3 3)"],
    ]


def test_apostrophes_are_no_quotes(write):
    table = tc.read_table(write("name,other\n't Veld,Friars'\nQuay,'Mill'\n"))
    assert table.to_numpy().tolist() == [["'t Veld", "Friars'"], ["Quay", "'Mill'"]]


def test_a_cell_named_like_a_column_is_data(write):
    table = tc.read_table(write("code,kind\nA,depot\nB,station\nC,node\nD,stop\n"))
    assert table["code"].tolist() == list("ABCD")


def test_placeholder_among_numbers(write):
    path = write('id,note,riders\na,"two\nlines",5\nb,---,---\nc,x,n/a\n', "stops.csv")
    with pytest.raises(ValueError, match=r"stops.csv, line 4, column 'riders': '---'.*replace="):
        tc.read_table(path)
    table = tc.read_table(path, replace={"---": 0})
    np.testing.assert_array_equal(table["riders"], [5, 0, np.nan])
    assert table["note"].tolist() == ["two\nlines", "---", "x"]
    assert tc.read_table(path, replace={"---": None})["riders"].count() == 1


@pytest.mark.parametrize(
    ("cell", "point", "comma"), [("1.234", 1.234, 1234), ("1,234", 1234, 1.234)]
)
def test_ambiguous_number(write, cell, point, comma):
    path = write(f"id;riders\na;5\nb;{cell}\n")
    with pytest.raises(ValueError, match=r"line 3, column 'riders'.*decimal="):
        tc.read_table(path)
    assert tc.read_table(path, decimal=".")["riders"][1] == point
    assert tc.read_table(path, decimal=",")["riders"][1] == comma


def test_another_column_settles_the_decimal_mark(write):
    assert tc.read_table(write("id;riders;km\na;1.234;0,5\n"))["riders"][0] == 1234


def test_long_numbers_keep_their_digits(write):
    table = tc.read_table(write(f"id,serial,km\n{10**19 + 1},{10**19 + 1},1\n,,2\n-1,3,3\n"))
    assert table["id"].tolist() == [10**19 + 1, None, -1]
    assert table["serial"].tolist() == [10**19 + 1, None, 3]


def test_ids_option(write):
    path = write("code,riders\n1.50,1\n7,2\n")
    assert tc.read_table(path, ids="code")["code"].tolist() == ["1.50", 7]


def test_numbers_in_the_first_row(write):
    path = write("town,2030\nQuay,5\n")
    with pytest.warns(UserWarning, match="header=True"):
        assert tc.read_table(path).shape == (2, 2)
    assert tc.read_table(path, header=True)["2030"].tolist() == [5]


def test_skip_lines(write):
    assert list(tc.read_table(write("a,b\nc,d\n1,2\n"), skip_lines=1).columns) == ["c", "d"]


def test_table_of_links(write):
    graph = tc.read_graph(write("from,to\n1.50,7\n"))
    links = tc.read_table(write("Target,Target network,Source,Source network\n7,2,1.50,1\n"))
    network = tc.Network(graph, load=1, tolerance=1)
    assert tc.System({"1": network, "2": network}, links=links).links == (
        (("1", "1.50"), ("2", 7)),
    )


def test_workbook(tmp_path):
    book = openpyxl.Workbook()
    book.active.title = "Edges"
    for row in (["Made up"], [], ["From", "To", "Weight"], ["007", 7.0, 1.234]):
        book.active.append(row)
    sheet = book.create_sheet("Nodes")
    for row in (["id", "name", "riders"], *ROWS[:2]):
        sheet.append(row)
    book.save(path := tmp_path / "city.xlsx")

    assert tc.read_table(path, sheet="nodes").to_numpy().tolist() == ROWS[:2]
    graph = tc.read_graph(path, nodes=path)
    assert graph.labels == ("007", 7)
    assert graph.records.attributes["weight"].tolist() == [1.234]
    assert graph.node_attributes["riders"].tolist() == [1200.5, 3]
    with pytest.raises(ValueError, match=r"'Edges', 'Nodes'.*sheet="):
        tc.read_table(path)
    with pytest.raises(ValueError, match="Did you mean 'Nodes'"):
        tc.read_table(path, sheet="nods")


def test_workbook_with_notes_and_numbers_stored_as_text(tmp_path):
    book = openpyxl.Workbook()
    book.active.append(["Made-up counts, by station"])
    sheet = book.create_sheet()
    for row in (["id", "riders"], ["a", "1.200,5"], ["b", 1.234]):
        sheet.append(row)
    book.save(tmp_path / "counts.xlsx")
    assert tc.read_table(tmp_path / "counts.xlsx")["riders"].tolist() == [1200.5, 1.234]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "no rows"),
        ("id,riders\n", "header and no rows"),
        ("id,riders\na,1\nb,1,200\nc,3\n", "line 3: this row has more cells"),
        ("id,riders\n" + "a,1\n" * 300 + "b,1,200\n", "line 302: this row has more cells"),
        ('id,riders\na,1\n"b,2\nc,3\n', "line 3: a quote is never closed"),
        ("id," + "a," * 3000, "more than 2,000 columns"),
    ],
    ids=["empty", "header", "wide", "wide later", "quote", "columns"],
)
def test_broken_tables(write, text, message):
    with pytest.raises(ValueError, match=message):
        tc.read_table(write(text))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"seperator": ";"}, "Did you mean 'separator'"),
        ({"header": 0}, "Give a bool"),
        ({"decimal": ";"}, "decimal=';' is not known"),
        ({"separator": "::"}, "one character"),
        ({"sheet": "a"}, "sheet= does not apply"),
        ({"replace": {"-": "x"}}, "number or None"),
        ({"encoding": "klingon"}, "not known"),
    ],
)
def test_bad_options(write, options, message):
    with pytest.raises((TypeError, ValueError), match=message):
        tc.read_table(write(CLEAN), **options)


def test_a_link_with_an_empty_cell(write):
    header = "source_network,source,target_network,target\ntram,a,bus,1\n"
    for row, column in (("tram,b,bus,", "target"), (",b,bus,2", "source_network")):
        with pytest.raises(ValueError, match=f"line 3, column '{column}'"):
            tc.read_table(write(header + row))


def test_a_table_that_does_not_start_in_the_corner(tmp_path):
    book = openpyxl.Workbook()
    for row in (
        ["Made up"],
        [],
        [None, None, "from", "to", None, "km"],
        [None, None, 1, 2, None, 5],
    ):
        book.active.append(row)
    book.save(path := tmp_path / "edges.xlsx")
    assert list(tc.read_table(path).columns) == ["from", "to", "km"]
    assert list(tc.read_graph(path, source=2, target=3).records.attributes) == ["km"]


def test_replace_holds_for_whole_numbers(write):
    table = tc.read_table(write("id,riders\na,5\nb,999\n"), replace={"999": None})
    np.testing.assert_array_equal(table["riders"], [5, np.nan])


CELLS = st.sampled_from(["7", "007", "-0", "1.50", "1e3", "-2", "9" * 19, "é" * 8, "x" * 70, ""])


@pytest.mark.parametrize("mixer", [splitting._MIXER, np.uint64(0)], ids=["hashed", "colliding"])
@settings(max_examples=30, derandomize=True, deadline=None)
@given(written=st.lists(CELLS | st.text("ab1.", min_size=14, max_size=18), min_size=1))
def test_cells_are_read_as_one_by_one(mixer, written):
    written = ["1"] * SAMPLE_ROWS + written  # so that the first rows mislead about the width
    text = "id,cell\n" + "".join(f"row,{cell}\n" for cell in written)
    with mock.patch.object(splitting, "_MIXER", mixer):
        table = parse_table(Source("made up"), text, edges=False)
    assert table.labels(1).tolist() == [as_label(cell) if cell else None for cell in written]


@settings(max_examples=100, derandomize=True, deadline=None)
@given(st.from_regex(r"[-+]?[0-9]{0,17}\.?[0-9]{0,3}([eE][-+]?[0-9]{1,3})?", fullmatch=True))
@example("-0")
@example("1.5e3")
def test_plain_numbers_are_read_as_one_by_one(text):
    expected = as_number(text)
    shortcut = float(text) if all_plain_numbers([text]) else expected
    assert shortcut == expected
    assert str(shortcut).startswith("-") == str(expected).startswith("-")


@pytest.mark.parametrize("note", ["one line", '"two\nlines"'])
def test_a_table_in_pieces_is_the_whole_table(write, monkeypatch, note):
    text = f"id,note,km\na,{note},1\n\n\nb,,2\nc\n" + "d,x,4\n" * SAMPLE_ROWS
    whole = tc.read_table(write(text))
    monkeypatch.setattr(splitting, "_PIECE_CHARACTERS", 4)
    monkeypatch.setattr(splitting, "_BATCH_ROWS", 2)
    assert tc.read_table(write(text)).equals(whole)
    last_line = text.count("\n") + 1
    with pytest.raises(ValueError, match=f"line {last_line}, column 'km'"):
        tc.read_table(write(text + "e,x,---\n"))
    with pytest.raises(ValueError, match="more cells"):
        tc.read_table(write(text + "e,x,5,6\n"))
