"""IQ that was recorded elsewhere gives the run that it would have given here."""

import json
from datetime import datetime, timedelta

import numpy as np
import pytest
import sigmf
from scipy.io import savemat
from scipy.spatial.transform import Rotation

from firmware_bridge.autopilot.wire import mavlink
from firmware_bridge.errors import InputError
from firmware_bridge.projection import moved
from hil.config import load_config
from hil.log.reader import open_log
from hil.pipeline.captures import comb_of
from hil.pipeline.topics import BURST, VEHICLE
from hil.telemetry.arrays import read_run
from hil.telemetry.export import export_run
from hil.telemetry.importing import ImportOptions, import_run
from hil.telemetry.replay import Replay
from tests.support import hil
from tests.telemetry.autopilot_files import dataflash, tlog, ulog
from tests.telemetry.logs import START

pytestmark = pytest.mark.long  # nearly each of these flies whole runs

BOOT_S, GROUND_M = 40.0, 3.0  # the autopilot's clock at time 0, and home's height above its origin
TO_NED = np.array([[0, 1, 0], [1, 0, 0], [0, 0, -1]])


def bursts_of(folder):
    return np.array([message.body.samples for message in open_log(folder).read([BURST])], np.complex64)


def track_of(folder):
    table = read_run(folder).tables["track"]
    return np.column_stack([table[name] for name in ("time_s", "east_m", "north_m", "up_m", "hits")])


def imported(path, name, **options):
    folder = path.parent / "imported"
    folder.mkdir(exist_ok=True)
    import_run(path, load_config(name), folder, ImportOptions(**options))
    return folder


@pytest.mark.parametrize(("run", "name"), [("field", "field"), ("bench", "bench"), ("flight", "paper")])
def test_an_export_imported_again_gives_the_same_track(request, tmp_path, run, name):
    source = request.getfixturevalue(run)
    export_run(read_run(source), "sigmf", tmp_path / "iq")
    again = imported(tmp_path / "iq", name)
    assert track_of(again) == pytest.approx(track_of(source), abs=1e-5)
    assert track_of(again)[-1, -1] > 3
    summary = Replay(open_log(again)).run()
    assert (summary["max_track_difference_m"], summary["missed_deadlines"]) == (0, None)


def test_the_export_has_what_was_transmitted_and_its_band(bench, tmp_path):
    export_run(read_run(bench), "sigmf", tmp_path)
    sent, config = sigmf.fromfile(tmp_path / "iq-tx1.sigmf-meta"), load_config("bench")
    assert sent.read_samples() == pytest.approx(comb_of(config).buffer[1], abs=1e-6)
    band = sigmf.fromfile(tmp_path / "iq-rx0.sigmf-meta").get_annotations()[0]
    assert band["core:freq_upper_edge"] - band["core:freq_lower_edge"] == config.waveform.bandwidth_hz


def save_sigmf(path, bursts, listed=None, step_s=0.25):
    """As another program would: one file of whole numbers, with the channels interleaved."""
    interleaved(bursts * 2048).astype("<i2").tofile(path)
    file = sigmf.SigMFFile(global_info={"core:datatype": "ci16_le", "core:num_channels": 2}, data_file=path)
    for index in range(listed or len(bursts)):
        file.add_capture(
            index * bursts.shape[2], {"core:datetime": f"2025-06-01T10:30:{index * step_s:09.6f}Z"}
        )
    file.tofile(path.with_suffix(".sigmf-meta"))


def interleaved(bursts):
    return np.ascontiguousarray(bursts.transpose(0, 2, 1)).view("<f4")


SAVERS = {
    "counts.npy": lambda path, bursts: np.save(path, 2048.0 * bursts),
    "joined.npy": lambda path, bursts: np.save(path, np.hstack(bursts)),
    "columns.mat": lambda path, bursts: savemat(path, {"fs": 7.68e6, "rx": bursts.transpose(2, 1, 0)}),
    "12 bits.dat": lambda path, bursts: interleaved(bursts * 2048).astype("<i2").tofile(path),
    "16 bits.dat": lambda path, bursts: interleaved(bursts * 32768).astype("<i2").tofile(path),
    "floats.dat": lambda path, bursts: interleaved(bursts).tofile(path),
    "doubles.dat": lambda path, bursts: interleaved(bursts).astype("<f8").tofile(path),
    "other.sigmf-data": save_sigmf,
    "one capture.sigmf-data": lambda path, bursts: save_sigmf(path, bursts, listed=1),
}


@pytest.mark.parametrize("name", SAVERS)
def test_every_format_gives_the_stands_track(bench, tmp_path, name):
    SAVERS[name](tmp_path / name, bursts_of(bench))
    assert track_of(imported(tmp_path / name, "bench")) == pytest.approx(track_of(bench), abs=1e-3)


def test_captures_that_come_faster_than_the_epochs_are_all_taken(bench, tmp_path):
    save_sigmf(tmp_path / "a.sigmf-data", bursts_of(bench), step_s=0.1)
    assert np.diff(track_of(imported(tmp_path / "a.sigmf-data", "bench"))[:, 0]) == pytest.approx(4 * [0.1])


def test_an_unbroken_capture_is_not_taken_for_bursts(bench, tmp_path):
    burst = bursts_of(bench)[0]
    np.save(
        tmp_path / "long.npy",
        np.tile(burst, 1 + round(0.3 * load_config("bench").waveform.sample_rate_hz / burst.shape[1])),
    )
    with pytest.raises(InputError, match=r"no break .* --continuous"):
        imported(tmp_path / "long.npy", "bench")
    assert np.diff(
        track_of(imported(tmp_path / "long.npy", "bench", continuous=True))[:, 0]
    ) == pytest.approx([0.25])


@pytest.mark.parametrize(
    ("change", "name", "cause"),
    [
        (lambda bursts: bursts[0, :1], "bench", "has 1 channels"),
        (lambda bursts: bursts.real, "bench", "allowed are complex"),
        (lambda bursts: bursts[0, :, :-1], "bench", "no whole number of bursts"),
        (lambda bursts: bursts[..., :999], "bench", "no unbroken stretch"),
        (lambda bursts: 0 * bursts, "bench", "silent"),
        (lambda bursts: 1e9 * bursts, "bench", "--full-scale"),
        (lambda bursts: np.array([{}]), "bench", "cannot be read"),
        (lambda bursts: np.dstack([bursts, bursts]), "field", "give --poses"),
    ],
)
def test_a_recording_that_cannot_be_used_is_named_with_the_cause(bench, tmp_path, change, name, cause):
    np.save(tmp_path / "bad.npy", change(bursts_of(bench)))
    with pytest.raises(InputError, match=f"bad.npy .*{cause}"):
        imported(tmp_path / "bad.npy", name)
    assert not any((tmp_path / "imported").iterdir())


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ('sample_rate": ', 'sample_rate": 1', "sample_rate_hz"),
        ('isac_hil:epoch": 1', 'isac_hil:epoch": -1', "isac_hil:epoch"),
    ],
)
def test_metadata_that_do_not_fit_are_refused(bench, tmp_path, old, new, cause):
    export_run(read_run(bench), "sigmf", tmp_path)
    meta = tmp_path / "iq-rx0.sigmf-meta"
    meta.write_text(meta.read_text().replace(old, new))
    sigmf.SigMFCollection([meta.name, "iq-rx1.sigmf-meta"], base_path=tmp_path).tofile(tmp_path / "b")
    with pytest.raises(InputError, match=cause):
        imported(tmp_path / "b.sigmf-collection", "bench")


def autopilot_log(kind, states):
    """The flight as that autopilot would have logged it."""
    unix_s, rows = datetime.fromisoformat(START).timestamp(), []
    for state in states:
        T = state.T_world_body
        ned = [*(TO_NED @ T[:3, 3] - [0, 0, GROUND_M]), *TO_NED @ state.velocity_world_m_s]
        fix = (*moved((45.0, 9.0), complex(*T[:2, 3])), 100 + T[2, 3])
        turn = Rotation.from_matrix(TO_NED @ T[:3, :3])
        rows.append((round(1e6 * (BOOT_S + state.time_s)), ned, turn, fix, state))
    if kind == "ulg":
        return ulog(
            {
                "vehicle_attitude": (
                    "Qf",
                    "timestamp,q[4]",
                    [(r[0], *np.roll(r[2].as_quat(), 1)) for r in rows],
                ),
                "vehicle_local_position": (
                    "QffffffB",
                    "timestamp,x,y,z,vx,vy,vz,xy_valid",
                    [(r[0], *r[1], 1) for r in rows],
                ),
                "vehicle_global_position": ("Qddf", "timestamp,lat,lon,alt", [(r[0], *r[3]) for r in rows]),
                "home_position": ("Qf", "timestamp,alt", [(1, 100.0)]),
            }
        )
    scaled = [(round(1e7 * r[3][0]), round(1e7 * r[3][1]), r[3][2], r[3][2] - 100) for r in rows]
    if kind == "BIN":
        week_ms = round(1e3 * (10.5 * 3600 + 18))
        return dataflash(
            {
                "ATT": ("Qfff", "TimeUS,Yaw,Pitch,Roll", [(r[0], *r[2].as_euler("ZYX", True)) for r in rows]),
                "XKF1": ("QBffffff", "TimeUS,C,PN,PE,PD,VN,VE,VD", [(r[0], 0, *r[1]) for r in rows]),
                "POS": (
                    "QLLff",
                    "TimeUS,Lat,Lng,Alt,RelHomeAlt",
                    [(r[0], *s) for r, s in zip(rows, scaled, strict=True)],
                ),
                "GPS": ("QHI", "TimeUS,GWk,GMS", [(round(1e6 * BOOT_S), 2369, week_ms)]),
            }
        )
    packets = [mavlink.MAVLink_system_time_message(round(1e6 * unix_s), round(1e3 * BOOT_S))]
    for (boot_us, ned, turn, _, state), (*degrees, sea_m, home_m) in zip(rows, scaled, strict=True):
        ms, heights_mm = round(boot_us / 1e3), (round(1e3 * sea_m), round(1e3 * home_m))
        packets += [
            mavlink.MAVLink_attitude_message(ms, *turn.as_euler("ZYX")[::-1], *state.rate_body_rad_s),
            mavlink.MAVLink_local_position_ned_message(ms, *ned),
            mavlink.MAVLink_global_position_int_message(ms, *degrees, *heights_mm, 0, 0, 0, 0),
        ]
    return tlog((unix_s, 1, packet) for packet in packets)


@pytest.mark.parametrize("kind", ["BIN", "ulg", "tlog"])
def test_poses_come_from_the_autopilots_own_log(field, tmp_path, kind):
    np.save(tmp_path / "iq.npy", bursts_of(field))
    poses = tmp_path / "flight"
    poses.write_bytes(autopilot_log(kind, [message.body for message in open_log(field).read([VEHICLE])]))
    first = datetime.fromisoformat(START) + timedelta(seconds=0.25)
    with pytest.raises(InputError, match="--boot-time"):
        imported(tmp_path / "iq.npy", "field", poses=poses, start=first + timedelta(hours=1))
    when = {"boot_s": BOOT_S + 0.25} if kind == "ulg" else {"start": first}
    again = imported(tmp_path / "iq.npy", "field", poses=poses, **when)
    assert track_of(again) == pytest.approx(track_of(field), abs=0.05)
    assert read_run(again).setting.origin == pytest.approx((45, 9, 100), abs=1e-3)


def test_the_command_imports_and_never_overwrites(bench, tmp_path):
    np.save(tmp_path / "iq.npy", bursts_of(bench))
    command = "import", tmp_path / "iq.npy", "--config", "bench", "--out", tmp_path / "run"
    assert "5 bursts" in hil(*command).stdout
    assert json.loads((tmp_path / "run" / "summary.json").read_text())["tracked_fraction"] == 1
    assert hil(*command).returncode == 2
