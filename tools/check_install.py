"""Installs the product into a new environment, and uses it from an empty folder: `make check-install`.

It installs a wheel built from this checkout, or else the requirement that is given, such as git+file://….
"""

import os
import re
import signal
import subprocess
import sys
import tempfile
import urllib.request
import venv
from pathlib import Path

ROOT = Path(__file__).parents[1]


def install(folder: Path, requirement: str | None) -> Path:
    """Returns the command."""
    venv.create(folder / "env", with_pip=True)
    pip = [folder / "env/bin/python", "-m", "pip", "--quiet"]
    if requirement is None:
        subprocess.run([*pip, "wheel", "--no-deps", "--wheel-dir", folder, ROOT], check=True)
        requirement = str(next(folder.glob("*.whl")))
    subprocess.run([*pip, "install", requirement], check=True)
    return folder / "env/bin/hil"


def check_dashboard(hil: Path) -> None:
    """The page, and every file that it names, must come from the installed package."""
    command = [str(hil), "run", "--out", "live", "--epochs", "2400", "--dashboard", "0"]
    direct = urllib.request.build_opener(urllib.request.ProxyHandler({}))
    with subprocess.Popen(command, stderr=subprocess.PIPE, text=True) as run:
        try:
            found = (re.search(r"http://127\.0\.0\.1:\d+/", line) for line in run.stderr or ())
            address = next(filter(None, found))[0]
            files = re.findall(r'(?:src|href)="([\w./-]+)"', direct.open(address, timeout=30).read().decode())
            if not files or not all(
                direct.open(address + name.lstrip("/"), timeout=30).read() for name in files
            ):
                sys.exit("the dashboard lacks its files")
        finally:
            run.send_signal(signal.SIGINT)
            run.communicate()
    if run.returncode:
        sys.exit(f"hil run --dashboard exited with {run.returncode}")


def main() -> None:
    os.environ.pop("PYTHONPATH", None)
    with tempfile.TemporaryDirectory() as name:
        hil = install(Path(name), sys.argv[1] if sys.argv[1:] else None)
        os.chdir(tempfile.mkdtemp(dir=name))
        for config in sorted((ROOT / "configs").glob("*.toml")):
            if (
                subprocess.run([hil, "init", config.stem], check=True, capture_output=True).stdout
                != config.read_bytes()
            ):
                sys.exit(f"hil init {config.stem} does not print that config")
        for command in (
            "run paper --fast --epochs 20 --set planner.kind=sdr --out run",
            "run trial --fast --epochs 8",
            "run untagged --fast --epochs 4 --out untagged",
            "run link --fast --epochs 4",
            "study --runs 2 --epochs 20",
            "compare run untagged",
            "report run",
        ):
            subprocess.run([hil, *command.split()], check=True)
        check_dashboard(hil)
    print("The installed product works.")


if __name__ == "__main__":
    main()
