"""Short forms of `python -m benchmarks link`, and the commands around the coded link."""

import csv
import socket
from dataclasses import replace

import numpy as np
import pytest

from firmware_bridge.projection import Origin, place_of, project
from hil.config import load_config
from hil.pipeline import topics
from hil.pipeline.coded_link import link_range_of
from hil.planning.discs import Disc
from hil.planning.keep_out import keep_out_of
from hil.runtime.radio_server import RadioServer
from tests.bench.served import options
from tests.communication.coded import listening, running, summary_in, two_radios
from tests.flight.peers import free_port
from tests.flights import stepped_flight
from tests.support import hil, wait_for

long = pytest.mark.long
# The served world runs on the wall clock, so nothing in it moves.
SERVED = [
    *("vehicle.fixed=true", "array.rotation_rad=[0,0,0]", "radio.link_timeout_s=30"),
    *("target.waypoints_m=[]", "target.velocity_m_s=[0,0,0]", "channel.ground.permittivity=15"),
]
# At 4 Hz two emulated radios fill two cores, and a busy machine loses most frames.
UNHURRIED = ["run.epoch_s=1", "communication.data_share=0.2"]


def test_a_file_goes_through_a_stepped_run_and_its_log(tmp_path):
    (tmp_path / "sent").write_bytes(payload := np.random.default_rng(0).bytes(9000))
    settings = [f"communication.payload_file={tmp_path / 'sent'}", "communication.modulation=auto"]
    done = hil("run", "link", "--fast", "--epochs", 4, "--out", tmp_path / "run", *options(settings))
    assert done.returncode == 0, done.stderr
    summary = summary_in(tmp_path / "run")
    assert summary["packet_error_rate"] == 0
    assert summary["goodput_bit_s"] == summary["sent_bit_s"] > 1.9 * load_config("link").qpsk_rate_bit_s
    assert hil("export", tmp_path / "run", "--format", "bytes", "--out", tmp_path / "came").returncode == 0
    assert (tmp_path / "came").read_bytes() == payload


def test_the_link_range_gives_way_to_the_stand_off():
    keep_out = replace(keep_out_of(load_config("link").limits, 0.25, 0.7), link_range=Disc(0j, 50.0))
    assert keep_out.allowed(6 + 0j, 10 + 0j, None, 0j) == 6
    assert keep_out.allowed(6 + 0j, 60 + 0j, None, 0j).real < -1
    assert keep_out.allowed(-6 + 0j, 60 + 0j, 56 + 0j, 0j).real > 0


@pytest.mark.parametrize("firmware", ["px4", "arducopter"])
def test_a_track_goes_down_with_its_latitude_and_longitude(firmware):
    origin = Origin(60.0, 179.999, firmware)
    assert project(origin, place_of(origin, 900 - 400j)) == pytest.approx(900 - 400j, abs=1e-3)


@long
@pytest.mark.parametrize(("least", "stays"), [(0, False), (40e3, True)])
def test_with_a_least_rate_the_vehicle_stays_in_the_users_range(least, stays):
    settings = ["communication.user_position_m=[-60,10,1.5]", f"planner.least_rate_bit_s={least}"]
    summary, messages = stepped_flight("link", "run.epochs=80", *settings)
    radius_m = link_range_of(load_config("link", settings)).radius_m(28.5)
    farthest_m = max(np.hypot(*m.body.T_world_body[:2, 3] - [-60, 10]) for m in topics.TRUTH.among(messages))
    assert (farthest_m < radius_m + 1) == stays
    assert summary["limit_violations"] == 0
    assert not stays or summary["rate_met_fraction"] >= 0.95


@long
def test_a_user_out_of_all_reach_does_not_draw_the_vehicle_away():
    settings = ["communication.user_position_m=[-900,0,1.5]", "planner.least_rate_bit_s=4e4"]
    summary, messages = stepped_flight("link", "run.epochs=32", *settings)
    assert (summary["rate_met_fraction"], summary["tracked_fraction"]) == (0, 1)
    assert [m.body.kind for m in topics.EVENT.among(messages)].count("rate_out_of_reach") == 1
    assert topics.TRUTH.among(messages)[-1].body.T_world_body[0, 3] > 5


@long
def test_one_study_draws_the_trade_off(tmp_path):
    done = hil(
        "study", "link", "--sweep=communication.data_share=0,0.5", "--runs=1", "--epochs=8", "--out", tmp_path
    )
    assert done.returncode == 0, done.stderr
    none, half = csv.DictReader((tmp_path / "sweep.csv").read_text().splitlines())
    assert (none["goodput_bit_s"], float(half["goodput_bit_s"]) > 3e5) == ("", True)
    assert (tmp_path / "trade-off.png").is_file()


@long
@pytest.mark.libiio
def test_a_file_datagrams_and_the_track_go_from_hil_run_to_hil_listen(tmp_path):
    (tmp_path / "sent").write_bytes(payload := np.random.default_rng(1).bytes(100_000))
    with socket.socket(type=socket.SOCK_DGRAM) as ground:
        ground.bind(("127.0.0.1", 0))
        ground.settimeout(0.5)
        settings = [
            *SERVED,
            *UNHURRIED,
            *(f"communication.payload_file={tmp_path / 'sent'}", "communication.send_track=true"),
            f"communication.udp_in_port={(port := free_port())}",
            f"communication.udp_out_port={ground.getsockname()[1]}",
        ]

        def echoed():
            ground.sendto(b"hello, ground", ("127.0.0.1", port))
            try:
                return ground.recv(2000)
            except TimeoutError:
                return b""

        flags = "--transmit", "--until-stopped", "--out", tmp_path / "air"
        with (
            two_radios(settings) as (air, user),
            listening(user, settings, tmp_path / "ground", "--until-file") as listener,
            running("run", "link", *flags, *options([*settings, f"radio.uri={air}"])),
        ):
            assert wait_for(echoed, "a datagram") == b"hello, ground"
            assert listener.wait(timeout=240) == 0
    assert (tmp_path / "ground" / "received.bin").read_bytes() == payload
    assert summary_in(tmp_path / "ground")["lo_error_ppm"] == pytest.approx(25, abs=0.5)
    assert len((tmp_path / "ground" / "track.csv").read_text().splitlines()) > 20
    assert (tmp_path / "ground" / "link.png").is_file()


@long
@pytest.mark.libiio
def test_the_listener_never_transmits_outlives_a_lost_link_and_says_why_it_heard_nothing(tmp_path):
    with RadioServer(load_config("link"), listener_port=0) as server:
        user = server.listener
        with listening(user.uri, [], tmp_path) as listener:
            wait_for(lambda: user.board.adcs[0].in_use, "a capture")
            assert user.board.left_on == []
            wait_for(lambda: len(user.board.radio.vehicle_states) > 2, "more captures")
            user.stop()
            assert "reconnecting" in wait_for(
                lambda: (line := listener.stderr.readline()).startswith("Lost") and line, "news"
            )
            user.start()
            wait_for(lambda: "back" in listener.stderr.readline(), "the radio")
            listener.terminate()
            assert "no frame was heard" in listener.stderr.read()
            assert listener.wait() == 1
        assert user.board.left_on == []


def test_listen_refuses_what_it_cannot_do(tmp_path):
    (tmp_path / "received.bin").touch()
    cases = {
        "data_share": ["field"],
        "needs a radio": ["link"],
        "never overwritten": ["link", "--set=radio.uri=ip:127.0.0.1:1", "--out", tmp_path],
    }
    for words, arguments in cases.items():
        done = hil("listen", *arguments, cwd=tmp_path)
        assert (done.returncode, words in done.stderr) == (2, True), done.stderr


@long
@pytest.mark.libiio
def test_a_frame_for_which_there_is_no_time_is_left_out_with_a_warning(tmp_path):
    # The link is slower than the run has been told.
    with two_radios([*SERVED, "channel.hardware.usb_throughput_mib_s=7"]) as (air, _):
        done = hil(
            "run",
            "link",
            "--transmit",
            "--epochs=6",
            "--out",
            tmp_path,
            *options([*SERVED, f"radio.uri={air}"]),
        )
    assert "Data frames are left out for lack of time" in done.stderr
