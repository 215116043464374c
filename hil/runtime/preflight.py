"""What a run can be refused for with no device.

A run's processes start side by side, so a fault that one of them finds comes after another has opened its
radio or autopilot.
"""

from firmware_bridge.autopilot.wire import read_signing_key
from firmware_bridge.errors import InputError
from hil.config import Config
from hil.pipeline.burst_receiver import calibrated_receiver, receiver_of
from hil.pipeline.captures import check_device_settings, comb_of
from hil.pipeline.custom_radio import SIGNATURE
from hil.pipeline.downlink import Sender
from hil.pipeline.planner import build_planner
from hil.pipeline.radio_time import check_link_keeps_up, check_meets_deadlines
from hil.pipeline.receiver import ReceiverStage
from hil.pipeline.tracker import TrackerStage
from hil.pipeline.user_code import load_function
from hil.runtime.nodes.radio.data_turn import DataTurn


def named_device(config: Config) -> str:
    """The key and value that name a real radio or an outside autopilot, if any do."""
    if config.radio.real:
        return config.radio.name
    return f'autopilot.url = "{config.autopilot.url}"' if config.autopilot.url else ""


def check_runnable(config: Config, fast: bool, dashboard: bool = False) -> None:
    """Refuses what a valid config may hold, but this kind of run cannot do."""
    if config.tracker.gain == "known":
        raise InputError(
            "tracker.gain = \"known\" is for hil study, on the paper's model; a physical echo's phase turns "
            'once in each half wavelength of range, so a run allows only "unknown"'
        )
    if fast and (device := named_device(config)):
        raise InputError(f"{device} names a device, which keeps its own time: leave out --fast")
    if fast and config.run.until_stopped:
        raise InputError("a run on the virtual clock needs an end: leave out --fast, or run.until_stopped")
    if fast and config.communication.udp_in_port:
        raise InputError("datagrams come on the wall clock: leave out --fast, or communication.udp_in_port")
    if fast and dashboard:
        raise InputError("--dashboard follows a live run: leave out --fast, or use hil view afterwards")


def check_before_start(config: Config, transmit: bool, dashboard_port: int | None) -> None:
    """Raises `InputError`. On the emulators alone, it leaves out the checks that the nodes make too."""
    if not config.radio.real and config.radio.long_bursts:
        check_link_keeps_up(config, comb_of(config).capture_samples)
    if not config.radio.real and config.autopilot.url is None:
        return
    check_device_settings(config, transmit)
    if config.radio.uri and not config.radio.custom_file:
        check_meets_deadlines(config)
    # Each of these is built only for the error that it may raise.
    if config.receiver.calibration_file:
        calibrated_receiver(config)
    elif config.radio.long_bursts:
        receiver_of(config)
    Sender(config)
    if config.communication.data_share:
        DataTurn(config).close()
    if config.receiver.custom_file:
        ReceiverStage(config)
    TrackerStage(config)
    if config.radio.custom_file:
        load_function("radio", config.radio.custom_file, SIGNATURE)
    if config.planner.kind == "custom" and not config.vehicle.fixed:
        build_planner(config)
    if config.autopilot.url is not None:
        read_signing_key(config.autopilot.signing_key_file)
    if dashboard_port is not None:
        from hil.runtime.dashboard.server import DashboardServer

        DashboardServer(lambda _: {}, config.log.dashboard_address, dashboard_port).close()
