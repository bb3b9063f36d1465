"""Quotes the words of a command that we suggest, so that users can paste it into their shell."""

import re
import shlex
import sys

# Words that need no quotes on Windows. The list is cautious: it has what paths and flags need.
_PLAIN_ON_WINDOWS = r"[\w+=:./\\-]+"


def quoted(word: str, platform: str = sys.platform) -> str:
    """Return the word, in quotes if a shell would otherwise split or change it.

    Windows' command prompt treats single quotes as ordinary characters, so double ones are used
    there, which PowerShell understands too. They do not cover everything: the prompt still expands
    %NAME%, PowerShell expands $name and backticks, and a final backslash escapes the last quote.
    """
    if platform != "win32":
        return shlex.quote(word)
    if re.fullmatch(_PLAIN_ON_WINDOWS, word):
        return word
    return '"' + word.replace('"', '""') + '"'
