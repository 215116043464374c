"""Runs the manual's `sh` and `python` blocks, page by page, from an empty folder.

A `console` block is for hardware, or sets up or measures the project itself.
"""

import os
import re
import signal
import socket
import subprocess
import sys
import textwrap
from contextlib import suppress
from datetime import UTC, datetime, timedelta

import pytest

from sim_fallback.vehicle.settings import VehicleSettings
from tests.support import ROOT
from tools import api_reference, config_reference

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
GENERATED = ("api.md", "api-other.md", "config.md")
BLOCK = re.compile(r"^ *```(sh|python)\n(.*?)^ *```", re.MULTILINE | re.DOTALL)
NEED_LIBIIO = {"radio.md", "bench-guide.md", "communication.md"}
# Runs are cut short, an emulated pilot stands in for the reader, and a viewer ends once it serves.
# A search needs its whole length to find anything. A failed check is a result of hil doctor.
HIL = f"""#!/usr/bin/env bash
hil=("{sys.executable}" -m hil)
case $1 in
    run) [[ $* == *planner.search=true* || $* == *--until-stopped* ]] || short=(--epochs 16)
        exec "${{hil[@]}}" "$@" "${{short[@]}}";;
    study) exec "${{hil[@]}}" "$@" --epochs 16 --runs 2;;
    view) read -r line < <(exec "${{hil[@]}}" "$@"); kill $!; [[ $line == *http://* ]];;
    doctor) "${{hil[@]}}" "$@" | tee /dev/stderr | grep -q ok;;
    emulate) [[ $2 == autopilot ]] && pilot=(--airborne --hand-over)
        exec "${{hil[@]}}" "$@" "${{pilot[@]}}";;
    *) exec "${{hil[@]}}" "$@";;
esac
"""


def free_port():
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return str(probe.getsockname()[1])


def script_of(page):
    steps = []
    for language, text in BLOCK.findall(page.read_text(encoding="utf-8")):
        code = textwrap.dedent(text)
        steps.append(code if language == "sh" else f"\"{sys.executable}\" - <<'PYTHON'\n{code}PYTHON\n")
    # Without an address, a command meant for hardware runs on the emulator.
    script = "".join(steps).replace("--set radio.uri=ip:HOST", "")
    assert "HOST" not in script
    return re.sub(r"# terminal 1", "&", script).replace("8080", "0").replace("14540", free_port())


def phone_gpx():
    latitude, longitude = VehicleSettings().origin_deg
    times = (datetime.now(UTC) + timedelta(seconds=second) for second in range(-5, 600))
    points = "".join(
        f'<trkpt lat="{latitude}" lon="{longitude}"><time>{t.isoformat()}</time></trkpt>' for t in times
    )
    return f'<gpx version="1.1"><trk><trkseg>{points}</trkseg></trk></gpx>'


@pytest.mark.parametrize(
    "page",
    [
        pytest.param(page, id=page.name, marks=[pytest.mark.libiio] * (page.name in NEED_LIBIIO))
        for page in PAGES
        if BLOCK.search(page.read_text(encoding="utf-8"))
    ],
)
@pytest.mark.long
def test_the_commands_work(page, tmp_path):
    (tmp_path / "bin").mkdir()
    (tmp_path / "bin" / "hil").write_text(HIL)
    (tmp_path / "bin" / "hil").chmod(0o755)
    (tmp_path / "examples").symlink_to(ROOT / "examples")
    (tmp_path / "phone.gpx").write_text(phone_gpx())
    environment = os.environ | {"PATH": f"{tmp_path / 'bin'}{os.pathsep}{os.environ['PATH']}"}
    with (tmp_path / "output").open("w") as output:
        options = {"stdin": subprocess.DEVNULL, "stdout": output, "stderr": output, "start_new_session": True}
        shell = subprocess.Popen(["bash", "-exc", script_of(page)], cwd=tmp_path, env=environment, **options)
    try:
        assert shell.wait(400) == 0, (tmp_path / "output").read_text()[-3000:]
    finally:
        with suppress(ProcessLookupError):
            os.killpg(shell.pid, signal.SIGTERM)


def anchors(page):
    headings = re.findall(r"^#+ (.*)", page.read_text(encoding="utf-8"), re.MULTILINE)
    return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_every_link_leads_somewhere(page):
    for name, anchor in re.findall(r"\]\((?!https:)([\w./-]*)#?([\w-]*)\)", page.read_text(encoding="utf-8")):
        target = page.parent / name if name else page
        assert target.exists(), name
        assert not anchor or anchor in anchors(target), f"{name}#{anchor}"


def test_the_readme_lists_every_page():
    assert [
        page.name for page in PAGES[1:] if f"(docs/{page.name})" not in PAGES[0].read_text(encoding="utf-8")
    ] == []


@pytest.mark.parametrize("name", GENERATED)
def test_the_generated_pages_are_current(name):
    current = config_reference.reference() if name == "config.md" else api_reference.reference(name)
    assert (ROOT / "docs" / name).read_text(encoding="utf-8") == current, "run make docs"


def test_the_manual_stays_short():
    written = (page.read_text(encoding="utf-8") for page in PAGES if page.name not in GENERATED)
    assert sum(len(text.split()) for text in written) <= 24_000


def test_every_public_name_and_method_has_a_whole_description():
    assert not api_reference.faults(), "\n".join(api_reference.faults())


@pytest.mark.parametrize("text", ["", "A point with the gain b gives", "Raises `InputError` on a bad file."])
def test_what_is_no_description_is_noticed(text):
    assert api_reference.fault_of(text)


def test_the_api_page_shows_how_to_build_and_use_a_class():
    assert re.findall("^## (.*)", api_reference.reference(), re.MULTILINE)[:2] == [
        "hil",
        "hil.planning.situation",
    ]
    page = api_reference.reference() + api_reference.reference("api-other.md")
    for part in (
        "TruthSource(\n    path,\n    offset_s=0.0,\n    origin=None,",
        "| `offset_s: float` | added to the file's times |",
        "| `run() -> dict[str, Any]` | Replays the whole log",
        "| `dropped: Counter[str]` | by topic",
        "Table = dict[str, NDArray[Any]]",
        "`track`, with `Track` bodies",
        "### hil.planning.situation.Rules\n",
    ):
        assert part in page
