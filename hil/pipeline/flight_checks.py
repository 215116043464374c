"""What is unsafe about a real flight with this config and this autopilot, for `hil doctor` and `--fly`."""

from collections.abc import Iterator

from firmware_bridge.autopilot.condition import Condition
from firmware_bridge.autopilot.failsafe_checks import FlightEnvelope, check_failsafes
from firmware_bridge.finding import Finding
from firmware_bridge.projection import project
from hil.config import Config
from hil.config.site import doubts_about_guess
from hil.geometry.area import nearest_wall, walls_around
from hil.planning.limits import WIDEST_SITE_M, site_polygons
from hil.safety.guidance import Guidance

_CHECK_EVERY_S = 1.0


def guidance_of(config: Config) -> Guidance:
    lever_arm_m, search_s = (
        complex(*config.array.position_m[:2]),
        config.planner.search_s * config.planner.search,
    )
    return Guidance(config.limits, config.safety, config.run.epoch_s, lever_arm_m, search_s)


def check_flight(config: Config, condition: Condition) -> Iterator[Finding]:
    """The autopilot's parameters, the pilot's link and the site."""
    yield from check_failsafes(condition, _envelope(config, condition))
    if condition.health.pilot_linked:
        yield Finding("pilot's link", "ok", "the autopilot has a transmitter")
    else:
        detail = (
            "the autopilot has no transmitter, so nobody can take over with one, and its loss goes unseen"
        )
        yield Finding("pilot's link", "warning", detail, "switch the transmitter on before arming")
    yield _check_limits(config)
    yield from _check_site(config, condition)


class FlightWarnings:
    """Repeats the findings for a crew that skipped `hil doctor`."""

    def __init__(self, config: Config) -> None:
        self._config = config
        self._told: dict[str, str] = {}  # the latest advice, by check
        self._due_s = 0.0
        self.standing: list[Finding] = []  # the latest that are not "ok"

    def new(self, condition: Condition, now_s: float) -> list[str]:
        """Each comes once, and again when its advice changes."""
        if now_s < self._due_s or not condition.parameters.complete:
            return []
        self._due_s = now_s + _CHECK_EVERY_S
        findings = [*_check_radio(self._config), *check_flight(self._config, condition)]
        before, self._told = self._told, {finding.check: finding.fix for finding in findings}
        self.standing = [finding for finding in findings if finding.verdict != "ok"]
        return [
            f"{f.check}{'' if f.verdict == 'warning' else ' is unsafe'}: {f.detail}. Fix: {f.fix}."
            for f in self.standing
            if f.fix != before.get(f.check)
        ]


def _envelope(config: Config, condition: Condition) -> FlightEnvelope:
    guidance, speed_m_s, place = guidance_of(config), config.limits.speed_m_s, condition.georeference
    stopping = guidance.stopping(condition.run_on_s, condition.parameters.agility)
    fences = [polygon for polygon in site_polygons(config.limits, place.origin) if not polygon.keep_out]
    # Until the vehicle is armed, its home will be wherever it stands.
    home_m = place.home_m if condition.armed and place.home_m is not None else place.position_m
    reach_m = min((max(abs(c - (home_m or 0j)) for c in fence.corners) for fence in fences), default=None)
    ceiling_m = config.safety.max_height_m
    return FlightEnvelope(
        speed_m_s, guidance.deceleration_m_s2, stopping.distance_m(speed_m_s), ceiling_m, reach_m
    )


def _check_limits(config: Config) -> Finding:
    limits = config.limits
    fence = limits.fence_deg or limits.fence_m
    if not (fence and limits.stand_off_m):
        unset = {"fence": "limits.fence_deg or limits.fence_m"} if not fence else {}
        unset |= {} if limits.stand_off_m else {"stand-off": "limits.stand_off_m"}
        detail, fix = f"there is no {' and no '.join(unset)}", f"set {', and '.join(unset.values())}"
        return Finding("flight limits", "warning", detail, fix)
    if limits.fence_deg and limits.fence_m:
        detail = "there are two fences, and both hold; the one in metres moves with the autopilot's origin"
        return Finding("flight limits", "warning", detail, "set limits.fence_m = [] unless you mean that")
    zones = len(limits.keep_out_deg + limits.keep_out_m)
    detail = (
        f"a fence of {len(fence)} corners, {zones} keep-out zones, and {limits.stand_off_m:g} m of stand-off"
    )
    return Finding("flight limits", "ok", detail)


def _check_site(config: Config, condition: Condition) -> Iterator[Finding]:
    place, guess_deg = condition.georeference, config.tracker.guess_position_deg
    for doubt in doubts_about_guess(config):
        yield Finding("first guess", "warning", *doubt.split(": "))
    if place.origin is None or place.position_m is None:
        if config.limits.geographic or guess_deg:
            yield Finding("site", "warning", "the autopilot does not know where it is", "wait for a GPS fix")
        return
    walls = walls_around(site_polygons(config.limits, place.origin), place.position_m)
    nearest = nearest_wall(walls)
    guess_m = project(place.origin, guess_deg) if guess_deg else complex(*config.tracker.guess_position_m[:2])
    distance_m = abs(guess_m - place.position_m)
    if (far_m := max(distance_m, -nearest.clearance_m if nearest else 0.0)) > WIDEST_SITE_M:
        fix = "check that the config is this site's, and that each latitude comes before its longitude"
        yield Finding("site", "failed", f"the site is {far_m / 1e3:.0f} km from the vehicle", fix)
    elif nearest and nearest.clearance_m < 0:
        detail = f"the vehicle is {-nearest.clearance_m:.0f} m on the wrong side of the {nearest.name}"
        yield Finding("site", "warning", detail, "fly to where it is allowed before you hand over")
    else:
        room = f"{nearest.clearance_m:.0f} m from the {nearest.name}, and " if nearest else ""
        yield Finding("site", "ok", f"the vehicle is {room}{distance_m:.0f} m from the first guess")


def _check_radio(config: Config) -> Iterator[Finding]:
    if not config.radio.real:
        detail = "it is emulated, so the vehicle will follow a target that is not there"
        yield Finding("radio", "warning", detail, "set radio.uri, unless this is a rehearsal")
    elif not config.receiver.calibration_file and config.tracker.use_directions:
        detail = "it is not calibrated, so the stand-off is kept from a track that may be over 10 m off"
        yield Finding("radio", "warning", detail, "run hil calibrate, and set receiver.calibration_file")
