"""Tables that one tool writes in a way of its own, turned into ordinary ones."""

import re

from hil.telemetry.truth.fixes import TrackFileError

_PLANNER_ROW = re.compile(
    r"^([^,\n]+),.*,mavlink_global_position_int_t,.*?\blat,(-?\d+),lon,(-?\d+),alt,(-?\d+)", re.MULTILINE
)
_DATE_PARTS = re.compile(
    r"\byear(\W)\s*month\1\s*day\1\s*hour\1\s*min(?:ute)?\1\s*sec(?:ond)?s?\b", re.IGNORECASE
)


def ordinary(text: str, columns_chosen: bool) -> str:
    """Any other table stays as it is, and so does one whose columns the user has chosen."""
    if columns_chosen:
        return text
    heading = text.partition("\n")[0]
    if {"ref_lat", "xy_valid"} <= {*heading.split(",")}:
        raise TrackFileError(
            "it is PX4's local position, which has an origin and axes of its own: give the .ulg, or the "
            "table of vehicle_gps_position"
        )
    if ",mavlink_global_position_int_t," in text:  # Mission Planner's, of a tlog: each value after its name
        return "\n".join(["time,lat,lon,alt", *map(",".join, _PLANNER_ROW.findall(text))])
    if parts := _DATE_PARTS.search(heading):
        return _with_one_time(text, parts)
    return text


def _with_one_time(text: str, parts: re.Match[str]) -> str:
    mark, before = parts[1], text[: parts.start()].count(parts[1])
    lines = [text[: parts.start()] + "time" + text[parts.end() :].partition("\n")[0]]
    for line in text.split("\n")[1:]:
        cells = [cell.strip() for cell in line.split(mark)]
        if len(cells) >= before + 6:
            cells[before + 5] = re.sub(r"^(?=\d\b)", "0", cells[before + 5])
            cells[before : before + 6] = ["{}-{:0>2}-{:0>2} {:0>2}:{:0>2}:{}".format(*cells[before:])]
        lines.append(mark.join(cells))
    return "\n".join(lines)
