"""`dnssd completion`: scripts for shells, made from the commands' own parsers."""

import argparse
import shlex
from collections.abc import Iterator
from typing import NamedTuple

from dnssd_client.known_types import DESCRIPTIONS
from dnssdd.cli.commands import COMMANDS
from dnssdd.cli.output import print_line
from dnssdd.cli.running import load

_FILES = "<files>"
_INTERFACES = "<interfaces>"
_VALUES = {
    "PATH": _FILES,
    "FILE": _FILES,
    "DIR": _FILES,
    "INTERFACE": _INTERFACES,
    "TYPE": " ".join(DESCRIPTIONS),
    "RRTYPE": "A AAAA CNAME HINFO NSEC PTR SRV TXT",
}


class Argument(NamedTuple):
    flag: str  # Empty for a positional argument.
    help: str
    values: str | None  # Words to offer, or one of the two markers; None if it takes no value.
    repeats: bool


def _arguments(command: str) -> list[Argument]:
    try:
        _, parser = load(command)
    except ImportError:  # It needs an extra that is not installed.
        return []
    arguments = []
    for action in parser._actions:  # noqa: SLF001 - argparse has no public list.
        words = " ".join(map(str, action.choices or ()))
        values = words or _VALUES.get(str(action.metavar or action.dest).upper(), "")
        arguments.append(
            Argument(
                flag=action.option_strings[-1] if action.option_strings else "",
                help=(action.help or "").partition(";")[0],
                values=None if action.nargs == 0 else values,
                repeats=action.nargs in ("*", "+"),
            )
        )
    return arguments


def _bash_offer(values: str) -> str:
    if values == _FILES:
        return 'compopt -o default; words=""'
    return "words=$(ls /sys/class/net)" if values == _INTERFACES else f"words={shlex.quote(values)}"


def _bash() -> Iterator[str]:
    yield "_dnssd() {"
    yield "  local word=${COMP_WORDS[COMP_CWORD]} before=${COMP_WORDS[COMP_CWORD-1]} words="
    yield f"  if ((COMP_CWORD == 1)); then words='{' '.join(COMMANDS)} --help --version'; else"
    yield '    case "${COMP_WORDS[1]} $before $word" in'
    for command in COMMANDS:
        arguments = _arguments(command)
        for flag, _, values, _ in arguments:
            if flag and values is not None:
                yield f'      "{command} {flag} "*) {_bash_offer(values)};;'
        flags = " ".join(each.flag for each in arguments if each.flag)
        yield f'      "{command} "*" -"*) {_bash_offer(flags)};;'
        if offers := [each.values for each in arguments if each.values and not each.flag]:
            yield f'      "{command} "*) {_bash_offer(offers[0])};;'
    yield "    esac"
    yield "  fi"
    yield '  mapfile -t COMPREPLY < <(compgen -W "$words" -- "$word")'
    yield "}"
    yield "complete -F _dnssd dnssd"


def _zsh_spec(argument: Argument) -> str:
    offers = {_FILES: "_files", _INTERFACES: "_net_interfaces", "": " "}
    value = ""
    if argument.values is not None:
        value = f":value:{offers.get(argument.values, f'({argument.values})')}"
    if not argument.flag:
        return "*" + value if argument.repeats else value
    help_text = argument.help.replace("[", "\\[").replace("]", "\\]")
    return f"*{argument.flag}[{help_text}]{value}"


def _zsh() -> Iterator[str]:
    summaries = shlex.join(f"{name}:{summary}" for name, (_, summary) in COMMANDS.items())
    yield "#compdef dnssd"
    yield "_dnssd() {"
    yield f"  local -a subcommands=({summaries})"
    yield "  if ((CURRENT == 2)); then _describe command subcommands; return; fi"
    yield "  shift words; ((CURRENT--))"
    yield "  case $words[1] in"
    for command in COMMANDS:
        yield f"    {command}) _arguments {shlex.join(map(_zsh_spec, _arguments(command)))};;"
    yield "  esac"
    yield "}"
    yield 'if [[ $funcstack[1] == _dnssd ]]; then _dnssd "$@"; else compdef _dnssd dnssd; fi'


def _fish() -> Iterator[str]:
    yield "complete -c dnssd -f"
    for command, (_, summary) in COMMANDS.items():
        yield f"complete -c dnssd -n __fish_use_subcommand -a {command} -d {shlex.quote(summary)}"
        for flag, help_text, values, _ in _arguments(command):
            words = ["complete", "-c", "dnssd", "-n", f"__fish_seen_subcommand_from {command}"]
            if flag:
                words += ["-l", flag.lstrip("-"), "-d", help_text]
                words += [] if values is None else ["-r"] if values == _FILES else ["-x"]
            if values == _FILES:
                words += ["-F"]
            elif values:
                words += ["-a", "(__fish_print_interfaces)" if values == _INTERFACES else values]
            if flag or values:
                yield shlex.join(words)


_SHELLS = {"bash": _bash, "zsh": _zsh, "fish": _fish}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("shell", choices=_SHELLS, help="the shell to write for")


def run(args: argparse.Namespace) -> None:
    print_line("\n".join(_SHELLS[args.shell]()))
