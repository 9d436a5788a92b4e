"""What a test machine is made from: a Debian system, and wheels to install on it."""

import fcntl
import hashlib
import os
import shutil
import subprocess
import sys
from pathlib import Path

from tests.lab.namespaces import PATH, require

CACHE = Path(os.environ.get("DNSSDD_TEST_CACHE", "/var/cache/dnssdd-tests"))
PROJECT = Path(__file__).parents[2]
PACKAGES = (
    "systemd,dbus,python3,python3-venv,iproute2,nftables,avahi-daemon,avahi-utils,libnss-mdns"
)


def run(*command, **options):
    result = subprocess.run(
        command, capture_output=True, text=True, env=os.environ | {"PATH": PATH}, **options
    )
    assert result.returncode == 0, f"{command}\n{result.stdout[-3000:]}{result.stderr[-3000:]}"
    return result.stdout


def debian():
    """The root of a minimal system, of the same release as this one. It is built once."""
    require("debootstrap", "debootstrap")
    release = run("sh", "-c", ". /etc/os-release; echo $VERSION_CODENAME").strip()
    root = CACHE / f"{release}-{hashlib.sha256(PACKAGES.encode()).hexdigest()[:8]}"
    CACHE.mkdir(parents=True, exist_ok=True)
    with (CACHE / "lock").open("w") as lock:
        fcntl.flock(lock, fcntl.LOCK_EX)
        if not root.exists():
            partial = root.with_suffix(".partial")
            shutil.rmtree(partial, ignore_errors=True)
            # In namespaces, so that no mount and no process of a package outlives it.
            run(
                *["unshare", "--mount", "--pid", "--fork", "--kill-child", "--mount-proc"],
                *["debootstrap", "--variant=minbase", f"--include={PACKAGES}"],
                *[release, partial, mirror(release)],
            )
            partial.rename(root)
    return root


def mirror(release):
    ask = ["apt-get", "indextargets", "--no-release-info", "--format=$(REPO_URI)"]
    return run(*ask, f"Release: {release}").split()[0]


def build_wheels(directory, root):
    """The project's wheel in `directory`, and in its deps/ those that `root`'s Python needs."""
    source = directory / "source"
    listed = run("git", "ls-files", "-z", "--cached", "--others", "--exclude-standard", cwd=PROJECT)
    for name in listed.split("\0"):  # A copy, since a build leaves files behind.
        if (PROJECT / name).is_file():
            (source / name).parent.mkdir(parents=True, exist_ok=True)
            shutil.copy(PROJECT / name, source / name)
    run(sys.executable, "-m", "pip", "wheel", "--no-deps", "--wheel-dir", directory, source)
    shutil.rmtree(source)
    [wheel] = directory.glob("dnssdd-*.whl")
    version = (root / "usr/bin/python3").readlink().name.removeprefix("python")
    run(
        *[sys.executable, "-m", "pip", "download", "--only-binary=:all:"],
        *[f"--python-version={version}", "--dest", directory / "deps", f"{wheel}[avahi,metrics]"],
    )
    return wheel
