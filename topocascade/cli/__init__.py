"""The command line. Whatever goes wrong takes one line of standard error."""

import sys
import warnings
from collections.abc import Sequence

import typer

from topocascade.cli.commands import app

FAILED, MISUSED, INTERRUPTED = 1, 2, 130


def main(arguments: Sequence[str] | None = None) -> int:
    """Run a command, and return its exit code."""
    arguments = list(sys.argv[1:] if arguments is None else arguments)
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):  # a label may hold letters that the console lacks
            stream.reconfigure(errors="backslashreplace")
    with warnings.catch_warnings():
        warnings.simplefilter("default", UserWarning)
        warnings.showwarning = lambda message, *_, **__: _say("warning", message)
        try:
            code = app(arguments or ["--help"], prog_name="topocascade", standalone_mode=False)
        except KeyboardInterrupt:
            code = INTERRUPTED
        except Exception as error:
            if sys.flags.dev_mode:
                raise
            return _report(error)
    if code == INTERRUPTED:
        _say("interrupted", "the same command resumes a run.")
    return int(code or 0)


def _report(error: Exception) -> int:
    # Some releases of Typer hide the class of usage errors, so they are known by this method.
    if hasattr(error, "format_message"):
        _say("error", f"{error.format_message().rstrip('.')} (see topocascade --help)")
        return MISUSED
    if isinstance(error, OSError) and error.strerror:
        _say("error", f"{error.filename}: {error.strerror}." if error.filename else error.strerror)
    elif isinstance(error, ValueError | TypeError | OSError | MemoryError | ImportError):
        _say("error", str(error) or type(error).__name__)
    else:
        _say("error", f"unexpected {error!r}. Set PYTHONDEVMODE=1 to see where it arose.")
    return FAILED


def _say(kind: str, message: object) -> None:
    typer.echo(f"{kind}: {' '.join(str(message).splitlines())}", err=True)
