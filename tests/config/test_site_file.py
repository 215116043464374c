import io
import json
import zipfile

import pytest

from firmware_bridge.errors import InputError
from firmware_bridge.projection import Origin, project
from hil.config import load_config, with_overrides
from hil.planning.limits import site_polygons

FENCE = ((47.0, 8.0), (47.0, 8.002), (47.001, 8.001), (47.002, 8.002), (47.002, 8.0))
ZONE = ((47.0002, 8.0002), (47.0002, 8.0004), (47.0004, 8.0003))
GUESS = (47.0015, 8.0005)


def plan(fence=None, items=({"command": 195, "params": [0, 0, 0, 0, *GUESS, 0]}, {"command": 16})):
    shapes = [{"inclusion": True, "polygon": FENCE}, {"inclusion": False, "polygon": ZONE}]
    fence = fence or {"version": 2, "polygons": shapes, "circles": []}
    return json.dumps({"fileType": "Plan", "geoFence": fence, "mission": {"items": items}}, indent=1)


def ring(corners):
    text = "\n ".join(f"{longitude},{latitude},0" for latitude, longitude in (*corners, corners[0]))
    return f"<LinearRing><coordinates>{text}</coordinates></LinearRing>"


def polygon(name, corners, hole=""):
    rings = f"<outerBoundaryIs>{ring(corners)}</outerBoundaryIs>{hole}"
    return f"<Placemark><name>{name}</name><Polygon>{rings}</Polygon></Placemark>"


def point(name, place):
    coordinates = f"<coordinates>{place[1]}, {place[0]}</coordinates>"
    return f"<Placemark><name>{name}</name><Point>{coordinates}</Point></Placemark>"


def kml(*marks):
    head = '<?xml version="1.0" encoding="UTF-8"?><kml xmlns="http://www.opengis.net/kml/2.2"><Document>'
    return f"{head}{''.join(marks)}</Document></kml>"


def kmz(text):
    with zipfile.ZipFile(data := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("doc.kml", text)
    return data.getvalue()


TARGET = point("Pilot", FENCE[0]) + point("Target start", GUESS)
KML = kml(polygon("Wiese Süd", FENCE), polygon("Keep-out: barn", ZONE), TARGET)
FILES = {
    "plan": plan().encode(),
    "plan from Notepad": plan().replace("\n", "\r\n").encode("utf-16"),
    "kml": KML.encode(),
    "kml in a code page": KML.encode("cp1252"),
    "kmz": kmz(KML),
    "a hole": kml(polygon("", FENCE, f"<innerBoundaryIs>{ring(ZONE)}</innerBoundaryIs>"), TARGET).encode(),
    "a folder": kml(
        polygon("a", FENCE), f"<Folder><name>No fly</name>{polygon('b', ZONE)}</Folder>", TARGET
    ).encode(),
}


def load(tmp_path, data, *overrides):
    (tmp_path / "site").write_bytes(data.encode() if isinstance(data, str) else data)
    return load_config("paper", [f"limits.site_file={tmp_path / 'site'}", *overrides])


@pytest.mark.parametrize("name", FILES)
def test_each_kind_of_file_gives_the_same_site(tmp_path, name):
    config = load(tmp_path, FILES[name])
    assert (config.limits.fence_deg[:5], [z[:3] for z in config.limits.keep_out_deg]) == (FENCE, [ZONE])
    assert config.tracker.guess_position_deg == config.vehicle.origin_deg == GUESS


@pytest.mark.parametrize("firmware", ["arducopter", "px4"])
@pytest.mark.parametrize(("inside", "low_m", "high_m"), [(True, 49.4, 50), (False, 50, 50.6)])
def test_a_circle_becomes_a_polygon_on_its_safe_side(tmp_path, firmware, inside, low_m, high_m):
    circle = {"inclusion": inside, "circle": {"center": GUESS, "radius": 50}}
    origin = Origin(*FENCE[0], firmware)
    (shape,) = site_polygons(load(tmp_path, plan({"circles": [circle]})).limits, origin)
    corners = [corner - project(origin, GUESS) for corner in shape.corners]
    radii_m = [abs(p) for i, c in enumerate(corners) for p in (c, (c + corners[i - 1]) / 2)]
    assert shape.keep_out != inside
    assert low_m < min(radii_m) < max(radii_m) < high_m


def test_the_config_keeps_the_shapes_so_that_a_replay_needs_no_file(tmp_path):
    config = load(tmp_path, plan())
    (tmp_path / "site").unlink()
    assert with_overrides(config, ["limits.speed_m_s=2"]).limits.fence_deg == FENCE
    assert with_overrides(config, ["tracker.guess_position_deg=[47, 8]"]).limits.fence_deg == FENCE


@pytest.mark.parametrize(
    "change",
    ["limits.site_file={other}", "limits.keep_out_deg=[]", "tracker.guess_position_deg=[47.001, 8.0]"],
)
@pytest.mark.parametrize("typed_fence", [False, True])
def test_a_later_change_of_the_site_gives_what_loading_it_so_would(tmp_path, change, typed_fence):
    zone = [[47.0012, 8.0002], [47.0012, 8.0004], [47.0014, 8.0003]]
    typed = [f"limits.keep_out_deg=[{zone}]", *[f"limits.fence_deg={json.dumps(FENCE)}"] * typed_fence]
    first = kml(polygon("no-fly", ZONE), TARGET) if typed_fence else KML
    (tmp_path / "other.kml").write_text(kml(polygon("no-fly", FENCE[1:4])))
    change = change.format(other=tmp_path / "other.kml")
    assert with_overrides(load(tmp_path, first, *typed), [change]) == load(tmp_path, first, *typed, change)


def test_a_zone_is_known_by_any_folder_around_it_and_a_doubtful_name_is_refused(tmp_path):
    nested = f"<Folder><name>Keep-out</name><Folder><name>Houses</name>{polygon('a', ZONE)}</Folder></Folder>"
    limits = load(tmp_path, kml(nested)).limits
    assert (limits.fence_deg, len(limits.keep_out_deg)) == ((), 1)
    with pytest.raises(InputError, match="may be a fence or a keep-out zone"):
        load(tmp_path, kml(polygon("Fence, excluding the car park", FENCE)))


@pytest.mark.parametrize(
    ("data", "words"),
    [
        ("QGC WPL 110", "neither"),
        ("{}", "no QGroundControl plan"),
        (plan()[:-40], "not valid JSON"),
        (plan({"polygons": [{"polygon": FENCE}]}), "inclusion"),
        (plan({"polygons": [{"polygon": FENCE, "inclusion": "false"}]}), "true and false"),
        (plan({"polygons": 2 * [{"polygon": FENCE, "inclusion": True}]}), "2 areas"),
        (plan({"circles": [{"inclusion": True, "circle": {"center": GUESS, "radius": 0}}]}), "radius"),
        (plan({"version": 2}, items=[]), "no fence"),
        (KML[:-20], "not valid XML"),
        (kml(polygon("a", FENCE), polygon("b", ZONE)), 'put "keep-out" in the name'),
        (kml(polygon("a", [(x, y + 140) for y, x in FENCE])), "no place to fly"),
        (kml(polygon("a", FENCE)).replace("8.002,47.0,", "8,002,47,0,"), "decimal points"),
        (kml(polygon("a", [FENCE[i] for i in (0, 3, 1, 4)])), "cross"),
        (kml(point("target", GUESS), point("tag", ZONE[0])), "2 places"),
        ('<!DOCTYPE kml [<!ENTITY a "b">]><kml/>', "entities"),
        (kmz(KML)[:-30], "archive"),
        (kmz(" " * 2**23), "larger than"),
    ],
    ids=range(17),
)
def test_a_file_that_cannot_be_used_says_why(tmp_path, data, words):
    with pytest.raises(InputError, match=words):
        load(tmp_path, data)


@pytest.mark.parametrize(
    ("setting", "words"),
    [
        (f"limits.fence_m={json.dumps(FENCE)}", "look like degrees.*limits.fence_deg"),
        (
            f"limits.keep_out_m={json.dumps([[c[::-1] for c in ZONE]])}",
            "look like degrees.*limits.keep_out_deg",
        ),
        ("limits.fence_deg=[[-50,-40],[60,-40],[60,80]]", "If these are metres"),
        ("limits.site_file=absent.plan", "cannot read"),
    ],
)
def test_a_slip_in_the_site_is_named(setting, words):
    with pytest.raises(InputError, match=words):
        load_config("field", [setting])


def test_a_fence_from_a_file_does_not_silently_replace_one_in_the_config(tmp_path):
    with pytest.raises(InputError, match="each give a fence"):
        load(tmp_path, plan(), f"limits.fence_deg={json.dumps(ZONE)}")
