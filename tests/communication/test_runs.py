"""Data in whole runs: scores, sensing, the log, and the real driver."""

import json

import numpy as np
import pytest

from firmware_bridge.errors import InputError
from hil.communication.packets import assemble
from hil.config import load_config, with_overrides
from hil.log.reader import open_log
from hil.pipeline.topics import BURST, DELIVERY, ECHO, EVENT
from hil.runtime.node import RunSetup
from hil.runtime.nodes.receiver import BurstProcessor
from hil.runtime.radio_server import RadioServer
from hil.runtime.run import run
from hil.study.paper_flight import fly
from hil.telemetry.arrays import read_run
from hil.telemetry.export import export_run
from hil.telemetry.replay import Replay
from hil.telemetry.report import write_report
from tests.communication.link import HALF_FREE, MOSTLY_FREE
from tests.flights import stepped_flight
from tests.radio.test_node import Driven, node_for
from tests.support import hil

pytestmark = pytest.mark.long

PAYLOAD = bytes(range(200, 240))
SCORES = ("bit_error_rate", "packet_error_rate", "goodput_bit_s")
STANDING = ["vehicle.fixed=true", "run.epochs=8"]


def payload_setting(folder, payload=PAYLOAD):
    (folder / "payload").write_bytes(payload)
    return f"communication.payload_file={folder / 'payload'}"


def logged_run(folder, name, *settings):
    (folder / "run").mkdir()
    return run(RunSetup(load_config(name, settings), folder / "run"), fast=True)


@pytest.mark.parametrize(("name", "rounds"), [("paper", 4), ("field", 2)])
def test_a_file_arrives_and_the_log_alone_replays_exactly(name, rounds, tmp_path):
    settings = [MOSTLY_FREE, "communication.sense_with_data=true", "log.raw_iq=true", "run.epochs=8"]
    payload = PAYLOAD * 2 if name == "paper" else PAYLOAD
    summary = logged_run(tmp_path, name, *settings, payload_setting(tmp_path, payload))
    (tmp_path / "payload").unlink()
    assert [summary[key] for key in SCORES] == [0, 0, 8 * rounds * len(payload) / 2.0]
    assert summary["tracked_fraction"] == 1

    again = Replay(open_log(tmp_path / "run")).run()
    assert (again["max_track_difference_m"], again["replayed"]["echo"], again["copied"]["echo"]) == (0, 8, 0)
    assert [again[key] for key in SCORES] == [summary[key] for key in SCORES]

    logged = read_run(tmp_path / "run")
    (file,) = export_run(logged, "bytes", tmp_path / "received")
    assert file.read_bytes() == payload
    page = write_report(logged).read_text()
    assert "Goodput" in page
    assert 'alt="Data link"' in page


def test_a_blockage_costs_packets_and_the_export_says_which(tmp_path):
    hidden = ["target.blockages_s=[[0.6, 1.1]]", "target.blockage_loss_db=60", "channel.downlink.snr_db=20"]
    summary = logged_run(
        tmp_path, "paper", HALF_FREE, *STANDING, *hidden, payload_setting(tmp_path, b"x" * 999)
    )
    assert json.loads((tmp_path / "run" / "summary.json").read_text())["packet_error_rate"] == 2 / 8
    assert summary["goodput_bit_s"] == 6 * 29 * 8 / 2.0
    assert summary["bit_error_rate"] == pytest.approx(0.5 * 2 / 8, abs=0.03)
    assert "payload_too_long" in [each.body.kind for each in open_log(tmp_path / "run").read([EVENT])]

    result = hil("export", tmp_path / "run", "--format", "bytes", "--out", tmp_path / "received")
    assert (tmp_path / "received").read_bytes() == b"x" * 58 + bytes(58) + b"x" * 116
    assert "written as zeros: 58 to 115" in result.stderr
    assert "The end of the file was not received" in result.stderr


@pytest.mark.parametrize("settings", [[], [HALF_FREE, "target.present=false"]])
def test_without_data_or_user_the_scores_are_null(settings, tmp_path):
    summary = logged_run(tmp_path, "paper", *STANDING, *settings)
    assert [summary[key] for key in SCORES] == [None] * 3
    with pytest.raises(InputError, match="holds no received data"):
        export_run(read_run(tmp_path / "run"), "bytes", tmp_path / "received")


def test_sensing_with_the_data_tightens_the_bound_in_a_run_and_in_a_study():
    choices = {
        "sparse": [MOSTLY_FREE],
        "with data": [MOSTLY_FREE, "communication.sense_with_data=true"],
        "full": [],
    }
    bounds = {}
    for choice, settings in choices.items():
        summary, _ = stepped_flight("paper", *STANDING, *settings)
        assert summary["position_nees"] < 12
        *_, last = fly(load_config("paper", ["run.epochs=8", *settings]))
        bounds[choice] = np.array([summary["position_bound_m"], last.track.position_bound_m])
    assert (bounds["with data"] < 0.8 * bounds["sparse"]).all()
    np.testing.assert_allclose(bounds["with data"], bounds["full"], rtol=0.1)


def test_data_on_the_comb_cost_the_calibrated_receiver_nothing():
    def sightings(*settings):
        _, messages = stepped_flight("bench", "run.epochs=6", *settings)
        return np.array([[e.detected_at for e in echo.body.echoes] for echo in ECHO.among(messages)])

    plain, with_data = sightings(), sightings(MOSTLY_FREE)
    assert plain.shape == with_data.shape == (6, 1, 4)
    assert (np.abs(with_data - plain) < [0.5, 0.03, 0.03, 0.3]).all()


@pytest.mark.libiio
def test_the_driver_puts_each_packet_on_the_air(tmp_path):
    config = load_config("bench", [MOSTLY_FREE, payload_setting(tmp_path), "radio.link_timeout_s=30"])
    config = with_overrides(config, ["waveform.burst_s=0.008", "channel.hardware.stale_probability=0"])
    modem, reception, heard, messages = config.modem, BurstProcessor(config), [], []
    with RadioServer(config) as server:
        radio, capture_codes = server.board.radio, server.board.radio.capture_codes

        def with_a_user(count, start_s):
            heard.append(modem.receive(radio.downlink(modem.heard_samples, start_s)).packet)
            return capture_codes(count, start_s)

        radio.capture_codes = with_a_user
        driven = Driven(node_for(with_overrides(config, [f"radio.uri={server.uri}"])))
        try:
            while assemble(heard).data != PAYLOAD:
                burst = driven.until_burst(valid=True)
                assert burst.body.packet in heard
                messages += reception.process(burst, None)
            driven.stop()
        finally:
            driven.node.close()
        assert server.board.left_on == []
    assert len({burst.body.packet for burst in BURST.among(driven.messages)}) == 4
    assert all(echo.valid for echo in ECHO.among(messages))
    assert "leakage_changed" not in [each.body.kind for each in EVENT.among(messages)]
    assert DELIVERY.among(driven.messages) == []
