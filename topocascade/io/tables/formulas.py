"""The apostrophe that keeps a spreadsheet from running a label as a formula.

The command line puts it in front of such text, and the readers take it off again, so that a table
of results can serve as an input.
"""

import re
from typing import Any

# Text that has apostrophes before its sign gets one more, so that the readers can tell `'-x`, a
# label, from the protected `-x`.
_FORMULA = r"'*+\s*+[=+\-@＝＋－＠]"
_QUOTED_CELL = re.compile(r'(?<![^\n,;\t])"((?:[^"]|"")*+)"')
_CELL_WITH_APOSTROPHE = re.compile(rf"(?<![^\n,;\t]) *+'[^\n,;\t]*+|{_QUOTED_CELL.pattern}")
_HEADER_OF_RESULTS = re.compile(r'(?i)(?<![^\n,;\t]) *+"?strategy"? *+[,;\t\n]')
_TOP = 2_000  # the characters in which to look for the header, which may follow titles


def protected(cell: Any) -> Any:
    """The cell as it is to be written. The writer must put text in quotes."""
    return f"'{cell}" if isinstance(cell, str) and re.match(_FORMULA, cell) else cell


def without_protection(text: str) -> str:
    """Undo `protected` in the text of a table.

    Other files may have labels that start with an apostrophe, and those stay as they are. So the
    cell must be in quotes, unless the table has the column `strategy`, as the results have: a
    spreadsheet drops the quotes when it saves them again. And a file that has an unprotected
    formula in quotes was not written by this rule at all.
    """
    if "'" not in text:
        return text
    is_result = _HEADER_OF_RESULTS.search(text[:_TOP]) is not None
    if not is_result and "\"'" not in text:
        return text
    quoted = [cell for cell in _QUOTED_CELL.findall(text) if re.match(_FORMULA, cell)]
    if not all(cell.startswith("'") for cell in quoted):
        return text

    def restored(match: re.Match[str]) -> str:
        is_protected = re.match("'" + _FORMULA, match[0].lstrip(" ").removeprefix('"'))
        return match[0].replace("'", "", 1) if is_protected else match[0]

    return (_CELL_WITH_APOSTROPHE if is_result else _QUOTED_CELL).sub(restored, text)
