"""The `dnssdd` command."""

import argparse
import signal
import sys
from pathlib import Path

from dnssd_client.display import printable
from dnssd_client.errors import DnssdError
from dnssdd import __version__
from dnssdd.config.files import config_files, default_config, default_state_dir, load


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="dnssdd",
        description="The DNS-SD daemon. It runs in the foreground and needs no configuration.",
        epilog="SIGHUP reloads the configuration. SIGTERM and Ctrl-C say goodbye and exit.",
    )
    add = parser.add_argument
    add(
        "--config",
        type=Path,
        metavar="FILE",
        help="the configuration, read with conf.d/*.toml beside it "
        f"(default: {str(default_config()).replace('%', '%%')})",
    )
    add(
        "--socket",
        type=Path,
        metavar="PATH",
        help="where to listen for clients (default: dnssdd/dnssdd.sock in /run for root, "
        "else in $XDG_RUNTIME_DIR)",
    )
    add(
        "--state-dir",
        type=Path,
        metavar="DIR",
        default=default_state_dir(),
        help="where to remember names (default: %(default)s)",
    )
    add("--check", action="store_true", help="check the configuration and exit")
    add("-v", "--verbose", action="store_true", help="log details too")
    add("--version", action="version", version=f"dnssdd {__version__}")
    return parser


def _check(path: Path | None) -> None:
    load(path)
    files = config_files(path)
    for file in files:
        print(printable(f"{file}: ok"))
    if not files:
        print(printable(f"{default_config()}: not there, so the defaults apply"))


def main() -> int:
    args = _parser().parse_args()
    try:
        if args.check:
            _check(args.config)
        else:
            signal.signal(signal.SIGHUP, signal.SIG_IGN)  # Until there is something to reload.
            from dnssdd.daemon.process import run

            run(args.config, args.socket, args.state_dir, args.verbose)
    except (DnssdError, OSError) as error:
        print(f"dnssdd: {printable(str(error))}", file=sys.stderr)
        return 1
    except KeyboardInterrupt:
        pass
    return 0
