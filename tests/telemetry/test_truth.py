import json
from datetime import datetime

import numpy as np
import pytest

from firmware_bridge.errors import InputError
from hil.log.reader import open_log
from hil.telemetry.arrays import read_run
from hil.telemetry.export import export_run
from hil.telemetry.geodesy import east_north_m
from hil.telemetry.truth import TruthSource
from hil.telemetry.truth.options import read_columns, read_origin, read_start
from tests.support import hil
from tests.telemetry.logs import ORIGIN, START, copy_without, said

UNIX = int(datetime.fromisoformat(START).timestamp())
# The length of a degree at 45° on the WGS 84 ellipsoid, from the usual tables.
NORTH_M, EAST_M = 111131.8, 78846.8


def test_degrees_become_metres():
    metres = east_north_m(np.array([[45.001, 9.0], [45.0, 8.998]]), ORIGIN[:2])
    assert metres == pytest.approx(np.array([[0, NORTH_M / 1e3], [-EAST_M / 500, 0]]), abs=0.005)
    across_the_date_line = east_north_m(np.array([[45.0, -179.999]]), (45.0, 179.999))
    assert across_the_date_line[0, 0] == pytest.approx(EAST_M / 500, abs=0.005)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "cp1252"])
def test_encodings(load, encoding):
    text = "Zeit;Breite;Länge;Höhe\r\n10:30:01;45,001°;9,0°;102,5\r\n10:30:03;45,001°;9,0°;102,5\r\n"
    assert load(text, encoding).positions_m[0] == pytest.approx([0, 111.13, 2.5], abs=0.01)


@pytest.mark.parametrize(
    "text",
    [
        "t,east,north,up\n1,1200.5,-3,2\n3,1210.5,-3,2\n",
        "time_s,sent_s,epoch,east_m,north_m,up_m,east_m_s\n1,5,0,1200.5,-3,2,9\n3,6,1,1210.5,-3,2,9\n",
        "My walk, June\n\nTime [ms]\tX (m)\tY (m)\tZ (m)\n1000\t1200.5\t-3\t2\n3000\t1210.5\t-3\t2\n",
        "sep=;\nt;Ost;Nord;Höhe\ns;m;m;m\n3,0;1.210,5;−3;2\n1,0;1.200,5;−3;2\n;;;\nSumme;2411;-6;4\n",
        't,E,N,U\n1,"1,200.5",-3,2\n1,"1,200.5",-3,2\n2,n/a,n/a,\n3,"1,210.5",-3,\n',
        "time north east down\n1 -3 1200.5 -2\n3   -3  1210.5  -2\n",
        "# time east north up\n1 1200.5 -3 2\n3 1210.5 -3 2\n",
        "# time east north up\n7 1 1200.5 -3 2\n8 3 1210.5 -3 2\n",
        "#t,east_km,north_cm,up\n1,1.2005,-300,2 m\n3,1.2105,-300,2 m\n",
        "t;east;north;up\n1,000;1 200,500;-3,000;2,000\n3,000;1 210,500;-3,000;2,000\n",
    ],
)
def test_local_tables(load, text):
    truth = load(text)
    assert truth.times_s.tolist() == [1, 3]
    position_m, velocity_m_s = truth.at(2.0)
    assert [*position_m, *velocity_m_s] == pytest.approx([1205.5, -3, 2, 5, 0, 0])


@pytest.mark.parametrize(
    "spelling",
    [
        "2025-06-01T10:30:0{}Z",
        "2025-06-01 12:30:0{}.000+02:00",
        "2025-06-01 10:30:0{} UTC",
        "01.06.2025 10:30:0{}",
        "06/01/2025 10:30:0{} AM",
        "01/06/25 10:30:0{}",
        "1 Jun 2025 12:30:0{} GMT+2",
        "20250601T10300{}Z",
        "45809 10:30:0{}",
        "10:30:0{}",
        "00:00:0{}",
        str(UNIX // 10) + "{}",
        str(UNIX // 10) + "{}000",
        str(UNIX // 10) + "{}000000000",
    ],
)
def test_times(load, spelling):
    text = f"Timestamp,east,north\n{spelling.format(1)},0,0\n{spelling.format(3)},1,0\n"
    assert load(text).times_s == pytest.approx([1, 3], abs=1e-5)


def test_dates_in_their_own_column_or_as_a_spreadsheets_days(load):
    assert load("Date,Time,x,y\n1/6/2025,10:30:01,0,0\n1/6/2025,10:30:03,1,0").times_s.tolist() == [1, 3]
    days = [45809 + (37800 + second) / 86400 for second in (1, 3)]
    assert load(f"time,x,y\n{days[0]},0,0\n{days[1]},1,0").times_s == pytest.approx([1, 3], abs=1e-3)


@pytest.mark.parametrize(
    ("headings", "cells"),
    [
        ("GPS Latitude (°N),GPS Longitude (°E)", "-45.001,-9.002"),
        ("lng,lat", "9.002 W,S45.001"),
        ("latitudeE7,longitudeE7", "-450010000,-90020000"),
        ("LAT,LON", "45°00'03.6\"S,9°0.12'W"),
    ],
)
def test_angles(load, headings, cells):
    truth = load(
        f"time,{headings},z,alt\n0,0,0,0,0\n1,{cells},9.8,103\n3,{cells},9.8,103", origin=(-45, -9, 100)
    )
    assert truth.times_s.tolist() == [1, 3]  # 0, 0 is a receiver without a fix
    assert truth.positions_m[0] == pytest.approx([-EAST_M / 500, -NORTH_M / 1e3, 3], abs=0.02)


def gpx(*seconds):
    points = "".join(
        f'<trkpt lat="45.001" lon="9"><ele>101</ele><time>2025-06-01T10:30:{second:02}Z</time></trkpt>'
        for second in seconds
    )
    return (
        '<?xml version="1.0" encoding="UTF-16"?><gpx xmlns="http://www.topografix.com/GPX/1/1">'
        '<wpt lat="1" lon="1"><time>2025-06-01T10:30:02Z</time></wpt>'
        f"<trk><trkseg>{points}</trkseg></trk></gpx>"
    )


def test_gpx_whole_or_cut(load):
    truth = load(gpx(1, 3, 4), "utf-16")
    assert truth.times_s.tolist() == [1, 3, 4]
    assert truth.positions_m[0] == pytest.approx([0, 111.13, 1], abs=0.01)
    cut = load(gpx(1, 3, 4)[:-45])
    assert cut.times_s.tolist() == [1, 3]
    assert any("cut off" in note for note in cut.notes)


def test_no_truth_is_made_up_in_a_gap_or_beyond_the_ends(load):
    truth = load(gpx(1, 2, 29, 30))
    assert [truth.at(time_s) is not None for time_s in (0.5, 1.5, 5, 29.5, 31)] == [0, 1, 0, 1, 0]
    assert any("covers only" in note for note in truth.notes)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("", "it is empty"),
        ("PK\x03\x04", "spreadsheet"),
        ("1,45,9\n2,45,9", "add headings, or number the columns"),
        ("time,lat,lon,lat\n1,45,9,45", "choose with --truth-column lat=2"),
        ("t,x,y\n1,2,5,3,5\n2,2,5,3,5", "line 2 has 5 values under 3 headings"),
        ('t,x,y\n1,"1,200",0\n2,"1,300",0', 'line 2: east "1,200" may have a decimal mark or a thousands'),
        ("t,x,y\n1,about 3,0\n2,3,0", 'line 2: east "about 3" is not a number'),
        ("t,lat,lon\n1,4500.06,900.1\n2,4500.06,900.1", "line 2: lat .* out of range"),
        ("t,lat,lon\n1,9,45\n2,9,45", "km from the run's origin"),
        ("t,easting,northing\n1,500000,4982950\n2,500000,4982950", "not from a map grid's"),
        ("t,x,y\n2025-06-01 12:30:01,0,0\n2025-06-01 12:30:03,0,0", "such as -7200 if they are local time"),
        ("t,x,y\n2025-06-01 12:30:01 CST,0,0", "line 2: .* names the zone CST"),
        ("t,x,y\n30:01.5,0,0\n30:02.5,0,0", "line 2: .* hours, minutes and seconds"),
        ("t,x,y\n1,0,0\n1,9,0\n2,1,0\n2,9,1", "line 2 and line 3 have one time but two positions"),
        ("t,x,y\n0,0,0\n1000,1,0", "check the unit of its times"),
        ("<gpx><rte><rtept lat='45' lon='9'/></rte></gpx>", "no points with a time"),
        ("<kml></kml>", "no GPX, TCX or KML points"),
        ("<!DOCTYPE gpx [<!ENTITY a 'b'>]><gpx/>", "entities"),
    ],
)
def test_an_unusable_file_names_the_cause(load, text, cause):
    with pytest.raises(InputError, match=cause):
        load(text)


def test_what_the_log_or_the_file_lacks_is_asked_for(load, flight, tmp_path):
    with pytest.raises(InputError, match="--start-time"):
        load(gpx(1, 3), log=open_log(flight))
    assert (
        load(gpx(1, 3), log=open_log(flight), start=read_start("2025-06-01 12:29:59+02:00")).times_s[0] == 2
    )
    start = [said("start", f"At {START}")]
    no_origin = open_log(copy_without(flight, tmp_path / "log", lambda m: m.topic == "autopilot", start))
    with pytest.raises(InputError, match="--origin"):
        load(gpx(1, 3), log=no_origin, origin=None)
    numbered = load("7,8,1\n7,9,3", columns=read_columns(["time=3", "east=2", "north=1"]), height_m=1.5)
    assert numbered.positions_m.tolist() == [[8, 7, 1.5], [9, 7, 1.5]]


@pytest.mark.parametrize(
    "text", ["45.5,-9.25,100", "45,5; -9,25; 100", "45,5 -9,25 100", "45.5 N, 9.25 W, 100"]
)
def test_origins(text):
    assert read_origin(text) == (45.5, -9.25, 100)


def test_a_gps_track_scores_a_trial(flight, trial, tmp_path):
    emulated = read_run(flight)
    assert read_run(trial.path).summary["position_rmse_m"] is None
    truth, link = emulated.tables["truth"], emulated.tables["autopilot"]
    origin = [link[f"origin_{name}"][-1] for name in ("latitude_deg", "longitude_deg", "height_m")]
    per_degree = np.diag(east_north_m(origin[:2] + 1e-3 * np.eye(2)[::-1], origin, "arducopter")) * 1e3
    east, north = truth["east_m"] / per_degree[0], truth["north_m"] / per_degree[1]
    rows = np.column_stack([truth["time_s"], north, east, truth["up_m"]]) + np.array([UNIX + 18, *origin])
    np.savetxt(tmp_path / "gps.csv", rows, "%.9f", ",", header="time,lat,lon,alt")
    hil("replay", trial.path, "--out", tmp_path, "--truth", tmp_path / "gps.csv", "--truth-offset", "-18")
    scored = json.loads((tmp_path / "summary.json").read_text())
    # Unlike the emulator's score, this one holds the error of the vehicle's own position.
    squares = sum(
        (emulated.tables["track"][axis] - truth[axis]) ** 2 for axis in ("east_m", "north_m", "up_m")
    )
    assert scored["position_rmse_m"] == pytest.approx(np.sqrt(squares[12:].mean()), abs=0.01)

    export_run(emulated, "csv", tmp_path / "csv")
    local = read_run(trial.path, TruthSource(tmp_path / "csv" / "truth.csv"))
    assert local.summary["position_rmse_m"] == pytest.approx(scored["position_rmse_m"], abs=0.02)
