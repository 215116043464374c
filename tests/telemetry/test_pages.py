import http.client
import re
import shutil
import signal
import subprocess
from contextlib import closing
from dataclasses import replace
from urllib.parse import urlsplit

import numpy as np
import pytest
from playwright.sync_api import expect, sync_playwright

from firmware_bridge.errors import InputError
from hil.log.reader import open_log
from hil.pipeline.messages import Event, Health, SafetyStatus
from hil.pipeline.topics import ECHO, HEALTH, SAFETY
from hil.runtime.dashboard import DashboardServer
from hil.runtime.dashboard.checklist import Checklist
from hil.runtime.dashboard.pictures import picture_of_frame
from hil.runtime.node import NodeContext, RunSetup
from hil.runtime.nodes.dashboard import DashboardNode
from hil.runtime.status import RunStatus
from hil.telemetry.arrays import read_run
from hil.telemetry.report import write_report
from hil.telemetry.viewer import timeline_of
from tests.flights import PASSER_BY
from tests.support import HIL, hil
from tests.telemetry.logs import copy_without, field_trial, messages_of, said, write_log

pytestmark = pytest.mark.long  # nearly each of these flies whole runs

MARKUP = "<img src=x onerror=alert(1)></td><b id=odd>"
expect.set_options(timeout=60_000)


@pytest.fixture(scope="module")
def browser():
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=shutil.which("chromium"))


@pytest.fixture
def visit(browser):
    """Opens a page on a phone. The test fails on a console error, or on a request for anything else."""
    page, problems = browser.new_page(viewport={"width": 360, "height": 740}), []
    page.on("console", lambda line: line.type in ("error", "warning") and problems.append(line.text))
    page.on("pageerror", problems.append)

    def visit(url):
        page.on("request", lambda r: r.url.startswith((url, "data:")) or problems.append(r.url))
        page.goto(url)
        return page

    yield visit
    page.close()
    assert problems == []


def assert_fits_and_holds_no_markup(page):
    assert page.evaluate("document.documentElement.scrollWidth") <= 360
    assert page.locator("#odd").count() == 0


def coloured_pixels(page, section):
    return page.locator(f"{section} canvas").evaluate(
        """c => c.getContext("2d").getImageData(0, 0, c.width, c.height).data
             .filter((red, i, all) => i % 4 == 0 && Math.abs(red - all[i + 2]) > 60).length"""
    )


@pytest.mark.browser
@pytest.mark.parametrize(("name", "figures"), [("flight", 6), ("bench", 5)])
def test_the_report_stands_alone(request, visit, tmp_path, name, figures):
    log = copy_without(request.getfixturevalue(name), tmp_path, lambda _: False, [said("odd", MARKUP)])
    run = read_run(log)
    page = visit(write_report(run).as_uri())
    assert page.evaluate("[...document.images].filter(image => image.naturalWidth).length") == figures
    expect(page.locator("tr", has_text="Position RMSE")).to_contain_text(
        f"{run.summary['position_rmse_m']:.3g}"
    )
    expect(page.get_by_text(MARKUP)).to_be_visible()
    assert_fits_and_holds_no_markup(page)


@pytest.mark.parametrize("count", [0, 3, 70])
def test_a_report_is_made_of_however_little_there_is(flight, tmp_path, count):
    write_log(tmp_path, open_log(flight).config, messages_of(flight)[:count])
    assert "The end of the run is missing" in write_report(read_run(tmp_path)).read_text()


def test_a_report_without_truth_says_so_and_spares_the_log(flight, tmp_path):
    run = read_run(field_trial(flight, tmp_path))
    page = write_report(run).read_text()
    assert "There is no truth" in page
    assert "This needs no truth. The mean is" in page
    with pytest.raises(InputError):
        write_report(run, tmp_path / "log-0000.mcap")


def test_the_picture_of_a_frame_peaks_at_the_target(flight):
    run = read_run(flight)
    picture = picture_of_frame(list(run.log.read([ECHO]))[-1].body, run.config.waveform)
    row, column = np.unravel_index(picture.power_db.argmax(), picture.power_db.shape)
    assert picture.ranges_m[column] == pytest.approx(run.tables["truth"]["range_m"][-1], abs=4)
    assert picture.range_rates_m_s[row] == 0


@pytest.mark.browser
def test_hil_view_follows_its_slider(flight, visit):
    with subprocess.Popen([*HIL, "view", flight], stdout=subprocess.PIPE, text=True) as view:
        try:
            page = visit(re.search(r"http://127.0.0.1:\d+/", view.stdout.readline())[0])
            expect(page.locator("#track b")).to_have_text("tracking")
            assert min(coloured_pixels(page, section) for section in ("#map", "#picture", "#chart")) > 100
            assert_fits_and_holds_no_markup(page)
            page.locator("#slider").fill("0")
            expect(page.locator("#track b")).to_have_text("none yet")
            page.locator("#play").click()
            expect(page.locator("#safety")).to_contain_text("following the planner")
            page.goto("about:blank")
        finally:
            view.send_signal(signal.SIGINT)
    assert view.returncode == 0


@pytest.mark.browser
def test_a_bench_run_without_truth_is_shown(bench, visit, tmp_path):
    timeline = timeline_of(field_trial(bench, tmp_path))
    with closing(DashboardServer(timeline.state_at, "127.0.0.1", 0)) as server:
        page = visit(server.url)
        page.locator("#slider").fill("1.5")
        expect(page.locator("#error b")).to_have_text("no truth")
        expect(page.locator("#safety")).to_contain_text("The sensor is fixed")
        assert coloured_pixels(page, "#picture") > 1000
        page.goto("about:blank")


@pytest.mark.browser
def test_other_tracks_and_a_doubt_are_shown(visit, tmp_path):
    assert (
        hil("run", "bench", "--fast", "--epochs", 12, "--set", PASSER_BY, "--out", tmp_path).returncode == 0
    )
    with closing(DashboardServer(timeline_of(tmp_path).state_at, "127.0.0.1", 0)) as server:
        page = visit(server.url)
        page.locator("#slider").fill("1.25")
        expect(page.locator("#track p")).to_contain_text("1 more tracked")
        page.locator("#slider").fill("3")
        expect(page.locator("#track b")).to_have_text("in doubt")
        assert_fits_and_holds_no_markup(page)
        page.goto("about:blank")


@pytest.mark.browser
def test_stale_data_looks_stale_and_text_stays_text(flight, visit, tmp_path):
    def sent(topic, body, time_s, source=""):
        return replace(topic.message(body, time_s), source=source, sent_s=time_s)

    setup = RunSetup(open_log(flight).config, tmp_path / MARKUP.replace("/", ""), dashboard_port=0)
    with closing(DashboardNode(NodeContext(setup, live=True))) as node:
        health = sent(HEALTH, Health(1, ("tracker",), 0.1, 0), 2.0, MARKUP)
        messages = [m for m in messages_of(flight) if m.sent_s < 2.2]
        (announcement,) = node.step(2.2, [*messages, health, said("odd", MARKUP)])
        page = visit(announcement.body.text.split()[-1])
        expect(page.locator("#nodes")).to_contain_text("load 10 %")
        expect(page.locator(".stale")).to_have_count(0)

        node.step(6.0, [sent(SAFETY, SafetyStatus("braking", MARKUP), 6.0)])
        expect(page.locator("#safety p")).to_have_text(MARKUP)
        expect(page.locator("#nodes")).to_contain_text("silent for 4 s")
        stale = page.locator(".stale").evaluate_all("all => all.map(section => section.id)")
        assert stale == ["track", "vehicle", "error", "gps", "battery", "map", "picture", "chart"]
        expect(page.locator("#banner")).to_contain_text("No data for")  # the run's clock stands still
        expect(page.locator("body")).to_have_class("offline")
        assert_fits_and_holds_no_markup(page)
        page.goto("about:blank")


@pytest.mark.browser
@pytest.mark.parametrize("width", [360, 1280])
def test_the_checklist_says_what_stands_in_the_way_and_then_makes_room_for_the_flight(visit, tmp_path, width):
    outside = "vehicle.position_m=[-60,0,5]"
    assert hil("run", "field", "--fast", "--epochs", 8, "--set", outside, "--out", tmp_path).returncode == 0
    with closing(DashboardServer(timeline_of(tmp_path).state_at, "127.0.0.1", 0)) as server:
        page = visit(server.url)
        page.set_viewport_size({"width": width, "height": 740})
        page.locator("#slider").fill("1.5")
        expect(page.locator("#checklist b")).to_have_text("Not ready: 2 to mend")
        expect(page.locator("#checklist li.error")).to_contain_text(
            ["→ climb: it is at 5 m", "outside the fence"]
        )
        expect(page.locator("#checklist li.good").first).to_have_text("✓ Autopilot")
        expect(page.locator("#vehicle")).to_contain_text("10 m past the fence")
        expect(page.locator("#gps")).to_contain_text("3D14 satellites, ±0.9 m")
        expect(page.locator("#battery")).to_contain_text("80 %16.0 V")
        assert page.evaluate("document.documentElement.scrollWidth") <= width
        page.goto("about:blank")


def test_the_checklist_is_clear_when_the_supervisor_is_ready_and_gone_in_flight(field):
    checklists = {m.body.state: m.body.checklist for m in open_log(field).read([SAFETY])}
    assert {finding.verdict for finding in checklists["ready"]} == {"ok"}
    assert any(finding.verdict == "failed" and finding.fix for finding in checklists["standby"])
    assert checklists["flying"] == ()
    assert timeline_of(field).state_at(2.5)["frame"]["checklist"] == []


def status(server, method, path, **headers):
    with closing(http.client.HTTPConnection("127.0.0.1", urlsplit(server.url).port)) as connection:
        connection.request(method, path, headers=headers)
        return connection.getresponse().status


def test_no_request_prints_a_traceback(caplog):
    with closing(DashboardServer(lambda time_s: {"rate": 1 / time_s}, "127.0.0.1", 0)) as server:
        # A browser sends the cookies of every other program on localhost.
        assert status(server, "GET", "/", Cookie="x" * 9000) == 400
        assert status(server, "GET", "/", Host="a:b:c") in (400, 403)
        assert caplog.text == ""
        assert status(server, "GET", "/state?at=0") == 500
    assert "ZeroDivisionError" in caplog.text
    assert "Traceback" not in caplog.text


def test_the_server_only_reads_and_only_for_its_own_name(flight):
    with closing(DashboardServer(timeline_of(flight).state_at, "127.0.0.1", 0)) as server:
        paths = ("/", "/state?at=nan", "/state?at=x", "/server.py")
        assert [status(server, "GET", path) for path in paths] == [200, 200, 400, 404]
        assert status(server, "POST", "/state") == 405
        assert status(server, "GET", "/state", Host="elsewhere.invalid") == 403
        port = urlsplit(server.url).port
        with pytest.raises(InputError, match=f"port {port}: Address already in use"):
            DashboardServer(dict, "127.0.0.1", port)


def test_the_checklist_warns_of_a_failed_log_but_not_of_an_emulator_that_calibrates_itself(field):
    config = open_log(field).config
    status, checklist = RunStatus(config), Checklist(config)
    status.observe([next(iter(open_log(field).read([SAFETY])))])
    for kind in ("uncalibrated", "log_failed"):
        checklist.observe(Event("warning", kind, f"the text of {kind}"))
    warnings = {finding.check: finding.detail for finding in checklist.findings(status)}
    assert warnings["Log"] == "the text of log_failed"
    assert "Calibration" not in warnings
