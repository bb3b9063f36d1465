import bz2
import gzip
import io
import lzma
import pickle
import sqlite3
import tarfile
import zipfile
from types import SimpleNamespace

import numpy as np
import pytest

import topocascade as tc
from topocascade.io import source as unpacking
from topocascade.io.source import read_text

TEXT = "from,to\nBréa,Quay\n"


def zipped(**members):
    data = io.BytesIO()
    with zipfile.ZipFile(data, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in members.items():
            archive.writestr(name, content)
    return data.getvalue()


SAVED = {
    **{name: TEXT.encode(name) for name in ("utf-8-sig", "utf-16", "utf-16-be", "utf-32")},
    **{repr(end): TEXT.replace("\n", end).encode() for end in ("\r\n", "\r", "\r\r\n")},
    **{kind.__name__: kind.compress(TEXT.encode()) for kind in (gzip, bz2, lzma)},
    "bzip2 at level 1": bz2.compress(TEXT.encode(), 1),
    "zip": zipped(edges=TEXT),
}


@pytest.mark.parametrize("way", SAVED)
def test_text_is_the_same_however_saved(write, way):
    assert read_text(write(SAVED[way])) == TEXT


def test_windows_1252_is_assumed_aloud(write):
    path = write(TEXT.encode("cp1252"))
    with pytest.warns(UserWarning, match="line 2.*Bréa.*encoding='cp1252'"):
        assert read_text(path) == TEXT
    assert read_text(path, encoding="cp1252") == TEXT


def test_other_code_pages_need_naming(write):
    path = write("from,to\nМосква,Тверь\n".encode("cp1251"))
    with pytest.raises(ValueError, match=r"line 2.*encoding="):
        tc.read_graph(path)
    assert tc.read_graph(path, encoding="cp1251").labels == ("Москва", "Тверь")


def test_xml_declares_its_encoding(write):
    text = '<?xml version="1.0" encoding="KOI8-R"?>'
    text += '<graphml><graph><node id="Тверь"/></graph></graphml>'
    assert tc.read_graph(write(text.encode("koi8-r"))).labels == ("Тверь",)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("é,b\n".encode() + b"\xe9,c\n", "line 2: the byte 0xe9"),
        (b"abc,d\ne\0,f\n", "line 2: it holds a NUL"),
        (gzip.compress(TEXT.encode())[:-9], "cannot be unpacked"),
        (zipped(a="1", b="2"), "archive of 'a', 'b'"),
        (zipped(**{"xl/workbook.xml": "<"}), "workbook is damaged"),
        (b"\xd0\xcf\x11\xe0", "Save it as .xlsx"),
    ],
    ids=["mixed", "nul", "cut", "archive", "xlsx", "xls"],
)
def test_unreadable_files(write, content, message):
    with pytest.raises(ValueError, match=message):
        tc.read_table(write(content))


@pytest.mark.parametrize("pack", [gzip.compress, lambda data: zipped(edges=data)])
def test_endless_expansion_is_refused(write, monkeypatch, pack):
    monkeypatch.setattr(unpacking, "FREE_BYTES", 1000)
    with pytest.raises(ValueError, match="unpacks to more than"):
        read_text(write(pack(b"1 2\n" * 250_000)))


def test_size_limit(write, monkeypatch):
    monkeypatch.setattr(unpacking, "MAX_BYTES", 10)
    with pytest.raises(ValueError, match="over the limit"):
        read_text(write(TEXT))


NOISE = np.random.default_rng(1).bytes(600)
FOREIGN = {
    "part of a shapefile": b"\0\0\x27\x0a" + bytes(20) + NOISE,
    "a shapefile": zipped(**{"roads.shp": "", "roads.dbf": ""}),
    "a GeoPackage": b"SQLite format 3\0" + bytes(52) + b"GPKG" + NOISE,
    "a Parquet file": b"PAR1\x15\x04" + NOISE,
    "an HDF5 or NetCDF file": b"\x89HDF\r\n\x1a\n" + NOISE,
    "a MATLAB 7.3 file": b"MATLAB 7.3 MAT-file" + NOISE,
    "an OpenStreetMap PBF file": b"\0\0\0\x0d\n\x09OSMHeader" + NOISE,
    "OpenStreetMap XML": b'<?xml version="1.0"?>\n<osm version="0.6"></osm>',
    "an old": b"\xd0\xcf\x11\xe0" + NOISE,
    "an OpenDocument file": zipped(**{"mimetype": "", "content.xml": ""}),
    "a PDF document": b"%PDF-1.7\n%\xe2\xe3\xcf\xd3\n",
    "a PNG image": b"\x89PNG\r\n\x1a\n" + NOISE,
    "a JPEG image": b"\xff\xd8\xff\xe0" + NOISE,
    "a 7z archive": b"7z\xbc\xaf\x27\x1c" + NOISE,
    "a Python pickle": gzip.compress(pickle.dumps({"a": 1})),
    "a UCINET DL file": b"DL n=3\nformat = edgelist1\ndata:\n1 2\n",
    "a DIMACS file": b"c made up\np sp 2 1\na 1 2 5\n",
    "a binary file": NOISE,
}


@pytest.mark.parametrize("reader", [tc.read_graph, tc.read_table])
@pytest.mark.parametrize("what", FOREIGN)
def test_a_format_that_is_not_read_is_named(write, what, reader):
    with pytest.raises(ValueError, match=f": it is {what}") as caught:
        reader(write(FOREIGN[what]))
    assert "encoding" not in caught.value.problem


def test_files_as_their_own_libraries_write_them(tmp_path, write):
    with tarfile.open(tmp_path / "tar", "w:gz") as archive:
        archive.add(write(TEXT), "edges.csv")
    database = sqlite3.connect(tmp_path / "SQLite")
    database.execute("create table edges (source, target)")
    database.close()
    with (tmp_path / "NumPy").open("wb") as file:
        np.save(file, np.eye(2))
    for name in ("tar", "SQLite", "NumPy"):
        with pytest.raises(ValueError, match=f"it is an? {name}"):
            tc.read_graph(tmp_path / name, encoding="latin-1")


def test_a_folder_is_named(tmp_path, write):
    write(TEXT)
    with pytest.raises(ValueError, match=r"a folder of 'file\.txt'"):
        tc.read_graph(tmp_path)


def test_an_error_has_its_place_as_fields(write):
    path = write("from,to\na,b\nc,\n")
    with pytest.raises(ValueError, match="needs an id") as caught:
        tc.read_graph(path)
    error = pickle.loads(pickle.dumps(caught.value))
    assert (error.path, error.line, error.column) == (str(path), 3, "to")


@pytest.mark.parametrize("text", ["graph [ node [ id 1 ] ]", "<gexf><graph/></gexf>"])
def test_nested_formats_must_fit_in_memory(write, monkeypatch, text):
    monkeypatch.setattr("psutil.virtual_memory", lambda: SimpleNamespace(total=32 * len(text) - 1))
    with pytest.raises(ValueError, match=r"32 times.*edge list"):
        tc.read_graph(write(text))
