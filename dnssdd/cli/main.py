"""The entry point: choose a command, run it, and turn its outcome into an exit status."""

import os
import signal
import sys
from collections.abc import Coroutine, Sequence
from typing import Any

from dnssd_client.errors import DaemonUnavailable, DnssdError, InvalidArgument, NoDaemon
from dnssdd import __version__
from dnssdd.cli.commands import COMMANDS, load
from dnssdd.cli.output import note, prepare_streams, print_line

DONE, FAILED, WRONG_USAGE, NO_DAEMON = range(4)
SIGNALLED = 128  # Plus the signal's number, as shells report it.

USAGE = "usage: dnssd COMMAND [ARGUMENT...]"


def main(argv: Sequence[str] | None = None) -> int:
    prepare_streams()
    try:
        status = _dispatch(list(sys.argv[1:] if argv is None else argv))
        sys.stdout.flush()
    except DnssdError as error:
        return _explain(error)
    except KeyboardInterrupt:
        return SIGNALLED + signal.SIGINT
    except OSError as error:
        # Python flushes once more on its way out, and would complain of what is left.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return DONE if isinstance(error, BrokenPipeError) else _explain(error)
    return status


def _explain(error: Exception) -> int:
    note(str(error).replace("allow_nonstandard_type", "--allow-nonstandard-type"))
    if isinstance(error, NoDaemon):
        note("start one with `dnssdd`, or install the service with `sudo dnssd install`")
    if isinstance(error, DaemonUnavailable):
        return NO_DAEMON
    return WRONG_USAGE if isinstance(error, InvalidArgument) else FAILED


def _dispatch(arguments: list[str]) -> int:
    match arguments:
        case [name, *rest] if name in COMMANDS:
            module, parser = load(name)
            # Intermixed parsing lets options stand between positionals, but loses a "--".
            parse = parser.parse_args if "--" in rest else parser.parse_intermixed_args
            outcome = module.run(parse(rest))
            return (_run_until_signal(outcome) if isinstance(outcome, Coroutine) else outcome) or 0
        case ["help", name]:
            return _dispatch([name, "--help"])
        case ["-h" | "--help" | "help", *_]:
            print_line(_help())
        case ["--version"]:
            print_line(f"dnssd {__version__}")
        case [word, *_]:
            raise InvalidArgument(_not_a_command(word))
        case _:
            sys.stderr.write(_help() + "\n")
            return WRONG_USAGE
    return DONE


def _help() -> str:
    width = max(map(len, COMMANDS))
    return "\n".join(
        [
            USAGE,
            "\nFind and publish services on the network (DNS-SD).\n\ncommands:",
            *(f"  {name:{width}}  {summary}" for name, (_, summary) in COMMANDS.items()),
            "\n`dnssd COMMAND --help` lists a command's arguments; `dnssd --version`, the release.",
        ]
    )


def _not_a_command(word: str) -> str:
    import difflib

    if word.startswith("-"):
        return f"options such as {word} go after the command; `dnssd --help` lists the commands"
    if close := difflib.get_close_matches(word, COMMANDS, n=1):
        return f"there is no command {word!r}; did you mean {close[0]!r}?"
    return f"there is no command {word!r}; `dnssd --help` lists them"


def _run_until_signal(command: Coroutine[Any, Any, int | None]) -> int | None:
    """A signal cancels the command, which can then say its goodbyes."""
    import asyncio

    received: list[int] = []

    def cancel(number: int) -> None:
        received.append(number)
        task.cancel()

    with asyncio.Runner() as runner:
        loop = runner.get_loop()
        task = loop.create_task(command)
        for number in (signal.SIGINT, signal.SIGTERM, signal.SIGHUP):
            if number != signal.SIGHUP or signal.getsignal(number) != signal.SIG_IGN:  # nohup
                loop.add_signal_handler(number, cancel, number)
        try:
            return loop.run_until_complete(task)
        except asyncio.CancelledError:
            return SIGNALLED + received[0] if received else DONE
