"""What Windows and macOS need from the code, as far as it can be checked on any platform."""

import ast
import re
from pathlib import Path

import pytest

from topocascade.cli.quoting import quoted

ROOT = Path(__file__).parents[1]
SOURCES = [
    path
    for folder in ("topocascade", "tests", "examples", "benchmarks")
    for path in sorted((ROOT / folder).rglob("*.py"))
]


def uses_default_encoding(call):
    """Whether a call handles text in the platform's encoding.

    ruff's rule for this sees `open`, but the methods of a path only where it can infer the type.
    """
    name = getattr(call.func, "attr", None)
    keywords = {keyword.arg for keyword in call.keywords}
    if "encoding" in keywords:
        return False
    if name == "open":
        modes = [getattr(argument, "value", None) for argument in call.args]
        if not modes:
            return not keywords  # the default mode is text
        return len(modes) == 1 and modes[0] in ("r", "w", "a", "x", "r+", "w+", "a+")
    if name in ("run", "Popen", "check_output"):
        return "text" in keywords
    return (name, len(call.args)) in [("read_text", 0), ("write_text", 1)]


def lines_with_default_encoding(source):
    calls = [node for node in ast.walk(ast.parse(source)) if isinstance(node, ast.Call)]
    return sorted(call.lineno for call in calls if uses_default_encoding(call))


@pytest.mark.parametrize(
    "call", ["p.read_text(", "p.write_text(t,", "p.open('w',", "subprocess.run(c, text=True,"]
)
def test_a_missing_encoding_is_recognised(call):
    assert lines_with_default_encoding(f"{call})\n{call} encoding='utf-8')") == [1]


def test_all_text_is_read_and_written_with_a_named_encoding():
    found = [
        f"{path.relative_to(ROOT)}:{line}"
        for path in SOURCES
        for line in lines_with_default_encoding(path.read_bytes())
    ]
    assert found == [], 'Add encoding="utf-8" to these calls.'


def test_source_files_have_names_that_every_platform_allows():
    names = [path.relative_to(ROOT).as_posix().lower() for path in SOURCES]
    assert len(set(names)) == len(names)  # Windows and macOS ignore letter case
    reserved = re.compile(r'(^|/)(con|prn|aux|nul|com\d|lpt\d)[./]|[<>:"|?*]')
    assert [name for name in names if reserved.search(name)] == []


@pytest.mark.parametrize(
    ("word", "on_windows", "elsewhere"),
    [
        ("study.toml", "study.toml", "study.toml"),
        (r"runs\study.toml", r"runs\study.toml", r"'runs\study.toml'"),
        ("my study.toml", '"my study.toml"', "'my study.toml'"),
        (";", '";"', "';'"),
    ],
)
def test_suggested_commands_are_quoted_for_the_platforms_shell(word, on_windows, elsewhere):
    assert quoted(word, "win32") == on_windows
    assert quoted(word, "darwin") == elsewhere
