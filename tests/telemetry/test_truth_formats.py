"""One walk, saved in every format and spelling, must be read the same."""

import json
from datetime import UTC, datetime, timedelta
from functools import reduce

import numpy as np
import pymap3d
import pytest

from firmware_bridge.autopilot.wire import mavlink
from firmware_bridge.errors import InputError
from hil.telemetry.geodesy import east_north_m
from hil.telemetry.truth import TruthSource, load_truth
from tests.support import OUTSIDE_DATA
from tests.telemetry.autopilot_files import dataflash, tlog, ulog
from tests.telemetry.logs import ORIGIN, START

GEOID_M = 43.0
# The run began on a Sunday, in GPS week 2369.
WEEK, WEEK_S = 2369, 10.5 * 3600 + 18
TIMES_S = [0.5, 1.5, 2.5, 3.5]


class Fix:
    def __init__(self, time_s):
        self.s, self.utc = time_s, datetime.fromisoformat(START) + timedelta(seconds=time_s)
        self.gps, self.unix, self.tow = (
            self.utc + timedelta(seconds=18),
            self.utc.timestamp(),
            WEEK_S + time_s,
        )
        self.lat, self.lon = round(45.001 + 2e-5 * time_s, 7), round(9.002 + 4e-5 * time_s, 7)
        self.msl, self.hae = 102 + time_s, 102 + time_s + GEOID_M
        self.place = f"{self.lat},{self.lon},{self.msl}"
        self.scaled = round(self.lat * 1e7), round(self.lon * 1e7), round(self.msl * 1e3)


WALK = [Fix(time_s) for time_s in TIMES_S]
DEVIATIONS = "1 14 0.01 0.01 0.02 0 0 0 1.0 9.9"


def lines(header, line, footer=""):
    return header + "\n" + "".join(line(fix) + "\n" for fix in WALK) + footer


def sentence(text):
    return f"${text}*{reduce(lambda a, b: a ^ b, text.encode()):02X}"


def nmea(f):
    place = f"45{f.lat % 1 * 60:010.7f},N,009{f.lon % 1 * 60:010.7f},E"
    gga = sentence(f"GNGGA,{f.utc:%H%M%S}.50,{place},4,14,0.7,{f.msl},M,{GEOID_M},M,,")
    return gga + "\r\n" + sentence(f"GNRMC,{f.utc:%H%M%S}.50,A,{place},1,50,010625,,,D")


def position_packets(system=1):
    for f in WALK:  # the ground station's clock is a minute wrong
        boot_ms = round(5000 + 1e3 * f.s)
        yield f.unix + 60, system, mavlink.MAVLink_system_time_message(round(f.unix * 1e6), boot_ms)
        yield f.unix + 60, system, mavlink.MAVLink_global_position_int_message(boot_ms, *f.scaled, *[0] * 5)


FILES = {
    "RTKLIB in GPS time": lines(
        "%  GPST  latitude(deg) longitude(deg) height(m) Q ns",
        lambda f: f"{f.gps:%Y/%m/%d %H:%M:%S.%f} {f.lat} {f.lon} {f.hae} {DEVIATIONS}",
    ),
    "RTKLIB in UTC, above the geoid": lines(
        "% (lat/lon/height=WGS84/geodetic,Q=1:fix)\n%  UTC  latitude(deg) longitude(deg) height(m) Q ns",
        lambda f: f"{f.utc:%Y/%m/%d %H:%M:%S.%f} {f.lat} {f.lon} {f.msl} {DEVIATIONS}",
    ),
    "RTKLIB with weeks and no header": lines(
        "", lambda f: f"{WEEK} {f.tow} {f.lat} {f.lon} {f.hae} {DEVIATIONS}"
    ),
    "RTKLIB from the Earth's centre": lines(
        "%  GPST  x-ecef(m) y-ecef(m) z-ecef(m) Q ns",
        lambda f: "{} {} {:.4f} {:.4f} {:.4f} {}".format(
            WEEK, f.tow, *pymap3d.geodetic2ecef(f.lat, f.lon, f.hae), DEVIATIONS
        ),
    ),
    "NMEA": lines("$GNGGA,damaged*00", nmea),
    "KML": lines(
        '<kml xmlns:gx="g"><gx:Track>',
        lambda f: f"<when>{f.utc.isoformat()}</when><gx:coord>{f.lon} {f.lat} {f.msl}</gx:coord>",
        "</gx:Track></kml>",
    ),
    "TCX": lines(
        "<TrainingCenterDatabase><Track>",
        lambda f: (
            f"<Trackpoint><Time>{f.utc.isoformat()}</Time><Position><LatitudeDegrees>{f.lat}"
            f"</LatitudeDegrees><LongitudeDegrees>{f.lon}</LongitudeDegrees></Position>"
            f"<AltitudeMeters>{f.msl}</AltitudeMeters></Trackpoint>"
        ),
        "</Track></TrainingCenterDatabase>",
    ),
    "several kinds of record": lines(
        "# Accel,time,X,Y,Z\n# Fix,time,lat,lon,alt",
        lambda f: f"Accel,{f.unix},1,2,3\nFix,{f.unix},{f.place}",
    ),
    "ArduPilot's text log": lines(
        "FMT, 128, 89, FMT, BB, Type\nFMT, 94, 51, GPS, QBBIHLLe, TimeUS,I,Status,GMS,GWk,Lat,Lng,Alt",
        lambda f: f"GPS, {f.s * 1e6:.0f}, 0, 3, {f.tow * 1e3:.0f}, {WEEK}, {f.place}\nMODE, 5, Auto",
    ),
    "GPS time as a date": lines("GPST,lat,lon,alt", lambda f: f"{f.gps:%Y-%m-%d %H:%M:%S.%f},{f.place}"),
    "week and seconds": lines("week,tow,lat,lon,alt", lambda f: f"{WEEK},{f.tow},{f.place}"),
    "a week that has rolled over": lines(
        "week,tow,lat,lon,alt", lambda f: f"{WEEK % 1024},{f.tow},{f.place}"
    ),
    "milliseconds of the week": lines("iTOW,lat,lon,alt", lambda f: f"{f.tow * 1e3:.0f},{f.place}"),
    "seconds since 1980": lines("gps_time,lat,lon,alt", lambda f: f"{WEEK * 604800 + f.tow},{f.place}"),
    "compact": lines("time,lat,lon,alt", lambda f: f"{f.utc:%Y%m%d%H%M%S}.5,{f.place}"),
    "compact, in two columns": lines("date,time,lat,lon,alt", lambda f: f"{f.utc:%d%m%y,%H%M%S}.5,{f.place}"),
    "the better of two columns": lines(
        "timestamp,time,lat,lon,alt", lambda f: f"{f.s + 777},{f.utc.isoformat()},{f.place}"
    ),
    "whole numbers": lines("time,lat,lon,alt", lambda f: "{},{},{},{}".format(f.unix, *f.scaled)),
    "feet": lines("time,lat,lon,altitude (ft)", lambda f: f"{f.unix},{f.lat},{f.lon},{f.msl / 0.3048}"),
    "ellipsoid": lines("time,lat,lon,ellipsoidal height", lambda f: f"{f.unix},{f.lat},{f.lon},{f.hae}"),
    "WGS 84": lines("time,lat,lon,Height (WGS84)", lambda f: f"{f.unix},{f.lat},{f.lon},{f.hae}"),
    "RTKLIB in a spreadsheet": lines(
        "GPST;latitude(deg);longitude(deg);height(m);Q;ns",
        lambda f: f"{f.gps:%Y/%m/%d %H:%M:%S.%f};{f.lat};{f.lon};{f.hae};1;14",
    ),
    "RTKLIB from within a row": lines(
        "0 1.0 9.9", lambda f: f"{WEEK} {f.tow} {f.lat} {f.lon} {f.hae} {DEVIATIONS}"
    ),
    "a row of units": lines(
        "time,lat,lon,alt\nGPST,deg,deg,ft",
        lambda f: f"{f.gps:%Y-%m-%d %H:%M:%S.%f},{f.lat},{f.lon},{f.msl / 0.3048}",
    ),
    "GPST in a comment": lines(
        "# Time system: GPST\ntime,lat,lon,alt", lambda f: f"{f.gps:%Y-%m-%d %H:%M:%S.%f},{f.place}"
    ),
    "week and seconds in one cell": lines("GPS time,lat,lon,alt", lambda f: f"{WEEK}:{f.tow},{f.place}"),
    "milliseconds that say seconds": lines(
        "week,tow,lat,lon,alt", lambda f: f"{WEEK},{f.tow * 1e3:.0f},{f.place}"
    ),
    "compact, with no century": lines("time,lat,lon,alt", lambda f: f"{f.utc:%y%m%d%H%M%S}.5,{f.place}"),
    "six columns of time": lines(
        "lat,lon,alt,year,month,day,hour,min,sec", lambda f: f"{f.place},2025,6,1,10,30,{f.s}"
    ),
    "a date that has rolled over": lines(
        "time,lat,lon,alt", lambda f: f"{f.utc - timedelta(weeks=1024)},{f.place}"
    ),
    "millimetres beside degrees": lines(
        "time,lat,lon,hMSL", lambda f: f"{f.unix},{f.lat},{f.lon},{f.scaled[2]}"
    ),
    "long without a fix": lines(
        "time_utc_usec,lat,lon,alt" + "\n0,0,0,0" * 9, lambda f: f"{f.unix * 1e6:.0f},{f.place}"
    ),
    "Android, retyped": lines(
        "provider,latitude degrees,longitude degrees,altitude meters,unix time millis",
        lambda f: f"gps,{f.lat},{f.lon},{f.hae},{f.unix * 1e3:.0f}",
    ),
    "ROS": lines(
        "%time,field.header.stamp,field.status.status,field.latitude,field.longitude,field.altitude",
        lambda f: f"{(f.unix + 0.3) * 1e9:.0f},{f.unix * 1e9:.0f},2,{f.lat},{f.lon},{f.hae}",
    ),
    "mavlogdump with a wrong ground station": lines(
        "timestamp,SYSTEM_TIME.time_unix_usec,SYSTEM_TIME.time_boot_ms,"
        + ",".join(f"GLOBAL_POSITION_INT.{name}" for name in ("time_boot_ms", "lat", "lon", "alt")),
        lambda f: "{},{:.0f},0,{:.0f},{},{},{}".format(
            f.unix + 1, 1e6 * (f.unix - f.s), 1e3 * f.s, *f.scaled
        ),
    ),
    "Mission Planner": lines(
        "",
        lambda f: "{},FD,mavlink_global_position_int_t,time_boot_ms,5,lat,{},lon,{},alt,{}".format(
            f.utc, *f.scaled
        ),
    ),
    "KML with a camera": lines(
        "<kml><LookAt><altitudeMode>relativeToGround</altitudeMode></LookAt>",
        lambda f: (
            f"<Placemark><TimeSpan><begin>{f.utc}</begin></TimeSpan>"
            f"<Point><coordinates>{f.lon},{f.lat},{f.msl}</coordinates></Point></Placemark>"
        ),
        "</kml>",
    ),
    "BIN": dataflash(
        {
            "GPS": (
                "QBBIHLLf",
                "TimeUS,I,Status,GMS,GWk,Lat,Lng,Alt",
                [(round(f.s * 1e6), 0, 6, round(f.tow * 1e3), WEEK, *f.scaled[:2], f.msl) for f in WALK],
            )
        }
    ),
    "ulg": ulog(
        {
            "vehicle_gps_position": (
                "QQdddB",
                "timestamp,time_utc_usec,latitude_deg,longitude_deg,altitude_msl_m,fix_type",
                [(round(f.s * 1e6), round(f.unix * 1e6), f.lat, f.lon, f.msl, 3) for f in WALK],
            )
        }
    ),
    "tlog": tlog(position_packets()),
}


def assert_is_the_walk(truth):
    assert truth.times_s == pytest.approx(TIMES_S, abs=1e-3)
    level_m = east_north_m(np.array([(f.lat, f.lon) for f in WALK]), ORIGIN)
    assert truth.positions_m == pytest.approx(np.c_[level_m, 2 + np.array(TIMES_S)], abs=0.005)


@pytest.mark.parametrize("kind", FILES)
def test_every_format_gives_the_same_walk(load, kind):
    assert_is_the_walk(load(FILES[kind], geoid_m=GEOID_M))


@pytest.mark.parametrize(
    ("content", "advice", "option"),
    [
        (FILES["ellipsoid"], "--truth-geoid", {"geoid_m": GEOID_M}),
        (FILES["GPS time as a date"].replace("GPST", "GPS time"), "--truth-time gps", {"time_scale": "gps"}),
        (
            lines("Time,GPS Time,lat,lon,alt", lambda f: f"{f.utc:%H:%M:%S},{f.unix + 18},{f.place}"),
            "--truth-time",
            {"time_scale": "gps"},
        ),
        (FILES["tlog"] + tlog(position_packets(2)), "systems 1, 2: .* --truth-system", {"system": 2}),
    ],
    ids=["datum", "time scale", "of Unix time", "system"],
)
def test_what_is_ambiguous_names_an_option_that_works(load, content, advice, option):
    with pytest.raises(InputError, match=advice):
        load(content)
    assert_is_the_walk(load(content, **option))


def test_heights_that_do_not_say_their_datum_are_doubted_with_an_option_that_works(load):
    content = FILES["ellipsoid"].replace("ellipsoidal ", "")
    assert any("--truth-datum" in note for note in load(content).notes)
    assert_is_the_walk(load(content, datum="ellipsoid", geoid_m=GEOID_M))


def test_a_small_offset_does_not_settle_the_time_scale_and_px4s_local_frame_is_refused(load):
    with pytest.raises(InputError, match="--truth-time"):
        load(FILES["GPS time as a date"].replace("GPST", "GPS time"), offset_s=0.02)
    with pytest.raises(InputError, match="local position"):
        load("timestamp,ref_lat,x,y,z,xy_valid\n1,45,0,0,0,1\n2,45,0,0,0,1")


def test_a_kml_track_that_is_cut_off_keeps_its_whole_points(load):
    assert load(FILES["KML"][:-32]).times_s.tolist() == TIMES_S[:3]


@pytest.mark.parametrize("kind", ["BIN", "ulg", "tlog"])
def test_a_log_that_is_cut_off_is_read_or_refused_and_a_huge_one_is_refused(load, monkeypatch, kind):
    assert len(load(FILES[kind][:-5]).times_s) == 3
    with pytest.raises(InputError):
        load(FILES[kind][:20])
    monkeypatch.setattr("hil.telemetry.autopilot_logs.MAX_LOG_BYTES", 50)
    with pytest.raises(InputError, match="larger than"):
        load(FILES[kind])


def test_whole_seconds_that_repeat_are_spread_over_them(load):
    rows = "".join(f"10:30:0{int(time_s)},{time_s},0\n" for time_s in np.arange(0.6, 4.3, 0.2).round(1))
    truth = load("time,east,north\n" + rows)
    assert truth.times_s == pytest.approx(truth.positions_m[:, 0])


def test_sparse_fixes_are_joined_and_are_least_certain_midway(load):
    truth = load("t,x,y\n0,0,0\n11,11,0\n22,11,11\n33,0,11")
    assert truth.at(5.5)[0] == pytest.approx([5.5, 0, 0])
    assert truth.accuracy_m(11) == 0 < 1 < truth.accuracy_m(5.5) < 10
    assert any("up to 11 s apart" in note for note in truth.notes)


def test_the_quality_of_the_fixes_is_used_and_shown(load):
    truth = load("t,x,y,fix_type\n1,0,0,6\n2,90,0,1\n3,2,0,6\n4,3,0,5\n")
    assert (truth.times_s.tolist(), truth.accuracies_m.tolist()) == ([1, 3, 4], [0.02, 0.02, 0.3])
    assert any("50% RTK fixed" in note for note in truth.notes)


@pytest.mark.outside
def test_files_as_real_tools_save_them(trial):
    folder, origin = OUTSIDE_DATA / "truth", (47.001, 8.002, 401.5)
    start = datetime(2025, 6, 14, 9, 30, tzinfo=UTC)
    for name, expected in json.loads((folder / "expected.json").read_text()).items():
        if name.startswith("_"):
            continue
        columns = {"time": "6", "lat": "3", "lon": "2", "height": "4"} if "aerpaw" in name else {}
        truth = load_truth(TruthSource(folder / name, 0, origin, start, columns=columns, geoid_m=48), trial)
        assert len(truth.times_s) == expected["fixes"], name
        for index, fix in ((0, expected["first"]), (-1, expected["last"])):
            level_m = east_north_m(np.array([[fix["lat"], fix["lon"]]]), origin)[0]
            time_s = (datetime.fromisoformat(fix["utc"]) - start).total_seconds()
            found = [truth.times_s[index], *truth.positions_m[index]]
            assert found == pytest.approx([time_s, *level_m, fix["height_msl_m"] - origin[2]], abs=0.01), name
