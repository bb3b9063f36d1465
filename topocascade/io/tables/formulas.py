"""The apostrophe that keeps a spreadsheet from running a label as a formula.

The command line puts it in front of such text, and the readers take it off again, so that a table
of results can serve as an input.
"""

import re
from typing import Any

# Text that has apostrophes before its sign gets one more, so that the readers can tell `'-x`, a
# label, from the protected `-x`.
_FORMULA = r"'*+\s*+[=+\-@＝＋－＠]"
_QUOTED_CELL = re.compile(r'(?<![^\n,])"((?:[^"]|"")*+)"')


def protected(cell: Any) -> Any:
    """The cell as it is to be written, in quotes if it is text."""
    return f"'{cell}" if isinstance(cell, str) and re.match(_FORMULA, cell) else cell


def without_protection(text: str) -> str:
    """Undo `protected` in the text of a CSV file.

    A file that also has an unprotected formula in quotes was written in another way. Its
    apostrophes belong to the labels, and stay.
    """
    if "\"'" not in text:
        return text
    cells = [match for match in _QUOTED_CELL.finditer(text) if re.match(_FORMULA, match[1])]
    if not all(match[1].startswith("'") for match in cells):
        return text
    return _QUOTED_CELL.sub(
        lambda match: f'"{match[1][1:]}"' if re.match(_FORMULA, match[1]) else match[0], text
    )
