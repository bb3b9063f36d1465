"""Quotes the words of a command that we suggest, so that users can paste it into their shell."""

import re
import shlex
import sys


def quoted(word: str, platform: str = sys.platform) -> str:
    """Return the word, in quotes if a shell would otherwise split or change it.

    Windows' command prompt takes single quotes for part of the word, so double ones are used
    there, which PowerShell understands too.
    """
    if platform != "win32":
        return shlex.quote(word)
    if re.fullmatch(r"[\w+=:./\\-]+", word):
        return word
    return '"' + word.replace('"', '""') + '"'
