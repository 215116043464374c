"""`field` with `trial`'s tolerances and one flaw at a time; and `untagged` over uneven ground in wind."""

from math import radians

from benchmarks.trial import CAR, print_cases, trial_tolerances

LENGTH = "run.epochs=100"
SOIL = "channel.ground.permittivity=15"
FLAWS = {
    "None": [],
    "Propellers of -30 dBsm": ["channel.airframe.rotor_rcs_dbsm=-30"],
    "Vibration of -50 dBc": ["channel.airframe.vibration_dbc=-50"],
    "A tag of 13 dBi": ["target.tag_gain_dbi=13"],
    "Coupling of -15 dB": ["channel.antennas.coupling_db=-15"],
    "Ripple of 5°": [f"channel.antennas.phase_ripple_rad={radians(5)}"],
    "Channel drift of 5°": [f"channel.hardware.phase_drift_rad={radians(5)}"],
    "Mount 3° off": [f"channel.antennas.mount_error_rad=[{radians(3)},0,0]"],
    "Heading 10° off": [f"vehicle.heading_bias_rad={radians(10)}"],
    "Pose 50 ms late": ["vehicle.pose_delay_s=0.05"],
    "Height drift of 2 m": ["vehicle.height_drift_m=2"],
    "Ground sloping 5°": [f"channel.ground.slope_rad=[{radians(5)},0]"],
    "Ground 5 m lower": ["channel.ground.height_m=-5"],
    "Soil under the calibration, not allowed for, and under a tag 1.5 m up": [
        SOIL,
        "target.position_m=[0,10,1.5]",
    ],
    "A wall 3 m from the first leg": ["channel.walls=[{ends_m=[[-20,13],[50,13]]}]"],
    "Plants at 0.5 m/s": ["channel.ground.internal_motion_m_s=0.5"],
}
UNTAGGED = {
    "Ground 5 m lower": ("untagged", [*CAR, LENGTH, "channel.ground.height_m=-5"]),
    "Ground rising 5° along the road": (
        "untagged",
        [*CAR, LENGTH, f"channel.ground.slope_rad=[{radians(5)},0]"],
    ),
}


def field_cases():
    return {title: ("field", [*trial_tolerances(), *flaw, LENGTH]) for title, flaw in FLAWS.items()}


def main():
    print_cases("`field` with", field_cases())
    print_cases("`untagged` with", UNTAGGED)
