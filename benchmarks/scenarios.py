"""Every planner on variations of the paper's scenario, with the same noise draws, fence and stand-off."""

from benchmarks.timing import print_table
from hil.config import load_config
from hil.study.campaign import run_campaign
from hil.study.design import design_study

RUNS = 20
# sdr is left out: it solves qcqp's problem, several times slower.
PLANNERS = ["lookahead", "qcqp", "pursuit", "diagonal", "parallel", "hold"]
UNKNOWN_MOTION = ["tracker.motion=unknown", "tracker.guess_velocity_m_s=[0, 0, 0]"]
SCENARIOS = {
    "15 kHz": ["waveform.subcarrier_spacing_hz=15e3"],
    "15 kHz, gain known": ["waveform.subcarrier_spacing_hz=15e3", "tracker.gain=known"],
    "60 kHz": ["waveform.subcarrier_spacing_hz=60e3"],
    "240 kHz": ["waveform.subcarrier_spacing_hz=240e3"],
    "SNR -10 dB": ["channel.snr_db=-10"],
    "SNR +10 dB, gain known": ["channel.snr_db=10", "tracker.gain=known"],
    "SNR +20 dB": ["channel.snr_db=20"],
    "Start 150 m astern": ["vehicle.position_m=[350, 150, 150]"],
    "Start ahead, facing it": ["vehicle.position_m=[0, 100, 150]", "vehicle.heading_rad=0"],
    "Start overhead": ["vehicle.position_m=[200, 150, 150]"],
    "40 m high": ["vehicle.position_m=[230, 110, 40]", "tracker.guess_position_m=[200, 160, 0]"],
    "Target turns at 0.1 rad/s": [*UNKNOWN_MOTION, "target.turn_rate_rad_s=0.1"],
    "Target stops and goes": [*UNKNOWN_MOTION, "target.go_s=8", "target.stop_s=6"],
    "Target follows waypoints": [*UNKNOWN_MOTION, "target.waypoints_m=[[140, 150], [140, 90], [210, 90]]"],
    "Stand-off 60 m": ["limits.stand_off_m=60"],
    "Fence": ["limits.fence_m=[[60, -40], [260, -40], [260, 100], [60, 100]]"],
}


def rows(scenarios=SCENARIOS, runs=RUNS):
    for title, overrides in scenarios.items():
        design = design_study(load_config("paper", overrides), PLANNERS, runs, model="paper")
        outcomes = dict(run_campaign(design))
        scores = {name: outcomes[name].scores for name in design.cases}
        rmse = {name: score["position_rmse_m"] for name, score in scores.items()}
        ours, *others = rmse.values()
        papers_ranking = rmse["qcqp"] < min(rmse["parallel"], rmse["diagonal"])
        versus = f"{ours / min(others) - 1:+.1%}"
        yield [
            title,
            *rmse.values(),
            versus,
            scores["lookahead"]["position_nees"],
            "yes" if papers_ranking else "no",
        ]


def main():
    header = [
        "Scenario",
        *(f"`{name}`" for name in PLANNERS),
        "Against the best other",
        "NEES",
        "Paper's ranking",
    ]
    print_table(header, rows())
