"""The ``sojourn`` command: runs a subcommand, and turns every mistake into one line and a status."""

from __future__ import annotations

import argparse
import io
import os
import re
import sys
import warnings
from collections.abc import Sequence

from sojourn._core import __version__
from sojourn.cli import approximate, dirichlet, fit, mmpp, plan, queue, traffic
from sojourn.cli.arguments import Parser
from sojourn.cli.output import printable

__all__ = ["main"]

_EXAMPLES = """
sojourn fit service.csv --out service.json
sojourn traffic requests.csv --timestamps --out arrivals.json
sojourn queue --arrivals arrivals.json --service service.json --servers 4
sojourn fit --help
"""
# As in resolution=0.5, criterion="aic", entry= and "leave phases out". Quoted text comes from the user.
_KEYWORD = re.compile(
    r"""(?<![\w'-])(?P<name>\w+)=(["']?)(?P<value>(\.?[\w+-])*)\2|(?<=leave )(?P<bare>\w+)(?= out)"""
)


def main(arguments: Sequence[str] | None = None) -> int:
    """Run a command. The status is 0, 1 for bad data, 2 for bad usage, or 130 after Ctrl-C."""
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")
    notes: list[str] = []
    options = argparse.Namespace()
    try:
        options = _parse(arguments)
        with warnings.catch_warnings(record=True, action="default", category=UserWarning) as caught:
            status: int = options.run(options, notes)
        sys.stdout.flush()
        for note in notes:
            _tell("note", note, options)
        for warning in caught:
            _tell("warning", str(warning.message), options)
    except SystemExit as stop:
        return int(stop.code or 0)
    except KeyboardInterrupt:
        print("sojourn: interrupted", file=sys.stderr)
        return 130
    except BrokenPipeError:
        # The reader, such as head, has had enough. Python must not flush into the pipe again at exit.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 141
    except OSError as error:
        _tell("error", f"{error.filename}: {error.strerror}" if error.filename else str(error), options)
        return 1
    except (ValueError, ImportError, MemoryError, NotImplementedError) as error:
        _tell("error", str(error) or "out of memory", options)
        return 1
    return status


def _parse(arguments: Sequence[str] | None) -> argparse.Namespace:
    parser = Parser(
        prog="sojourn",
        description="Fit Markov models to durations and event times, and solve their queues.",
        examples=_EXAMPLES,
    )
    parser.add_argument("--version", action="version", version=f"sojourn {__version__}")
    commands = parser.add_subparsers(title="commands", metavar="COMMAND", required=True)
    for module in (fit, approximate, traffic, mmpp, queue, plan, dirichlet):
        summary = module.SUMMARY
        name, description = module.__name__.rpartition(".")[2], f"{summary[0].upper()}{summary[1:]}."
        command = commands.add_parser(name, help=summary, description=description, examples=module.EXAMPLES)
        command.set_defaults(run=module.run)
        module.add_arguments(command)
    options, rest = parser.parse_known_args(arguments)
    # A distribution's parameters may come after the flags too.
    if "parameters" in options and not any(word.startswith("-") for word in rest):
        options.parameters += rest
    elif rest:
        parser.error(f"unrecognized arguments: {' '.join(rest)}")
    return options


def _tell(level: str, message: str, options: argparse.Namespace) -> None:
    """Print one line, with the library's keywords spelled as the flags of the command."""

    def as_flag(match: re.Match[str]) -> str:
        name = match["name"] or match["bare"]
        if name not in options or name in ("file", "name", "alpha", "rng"):
            return match[0]
        return f"--{name.replace('_', '-')} {match['value'] or ''}".strip()

    message = message.replace("max_iter or tol", "--max-iter or --tol").replace("simulate()", "--simulate N")
    message = _KEYWORD.sub(as_flag, message)
    print(f"sojourn: {level}: {printable(' '.join(message.split()))}", file=sys.stderr)
