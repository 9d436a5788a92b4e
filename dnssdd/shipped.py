"""Finds the units and configuration files that come with the package."""

from pathlib import Path
from typing import Literal


def shipped(folder: Literal["conf", "systemd"]) -> Path:
    """The folder is inside the package when installed, and beside it in a checkout."""
    package = Path(__file__).resolve().parent
    installed = package / "data" / folder
    return installed if installed.is_dir() else package.parent / folder
