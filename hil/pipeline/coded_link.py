"""Builds the coded link: the aircraft's sender, its range, and the emulated ground user."""

import math
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from firmware_bridge.arrays import Complex
from firmware_bridge.projection import place_of
from hil.communication.coded.constellations import NEEDED_SNR_DB, Modulation
from hil.communication.coded.frame import used_bins
from hil.communication.coded.modem import CodedModem
from hil.communication.coded.outbox import Outbox
from hil.communication.coded.records import MAX_FILE_BYTES, PACKET_BYTES, PAYLOAD_BYTES, is_intact, unpack
from hil.communication.coded.track_report import TrackReport
from hil.config import Config
from hil.pipeline.downlink import Sender, read_payload, too_long, wrong_bits
from hil.pipeline.hardware import antennas_of, array_gain_dbi, coded_modem_of
from hil.pipeline.levels import THERMAL_DBM_HZ, db
from hil.pipeline.messages import Delivery
from hil.pipeline.topics import Messages
from hil.planning.link_range import LinkRange
from hil.sensing.ofdm import TRANSMIT_RMS
from hil.tracking.track import Track

_QUEUE_S = 2.0  # a datagram that would wait longer is dropped
_USER_NOISE_FIGURE_DB = 7.0


@dataclass(frozen=True)
class DataFrame:
    packets: list[bytes]
    modulation: Modulation

    @property
    def payload_bytes(self) -> int:
        return sum(unpack(packet).payload_bytes for packet in self.packets)


class CodedSender:
    """Makes one frame after another, from the config's file and from what is offered to `outbox`."""

    def __init__(self, config: Config) -> None:
        """Raises `InputError` if the payload cannot be sent."""
        self._config, settings = config, config.communication
        self.modem, self._range = coded_modem_of(config), link_range_of(config)
        self._file = (
            read_payload(Path(settings.payload_file), MAX_FILE_BYTES) if settings.payload_file else b""
        )
        self._slowest: Modulation = "16qam" if settings.modulation == "16qam" else "qpsk"
        self._frame_bytes = PAYLOAD_BYTES * self.modem.layout.blocks(self._slowest)
        self.outbox = Outbox(
            settings.link_id,
            round(self._frame_bytes * max(_QUEUE_S / config.run.epoch_s, 1)),
            self._file,
            None if settings.udp_in_port else config.run.seed,
        )

    def next_frame(self, track: Track | None) -> DataFrame:
        """`track` is the latest, which also tells where the vehicle is."""
        settings, modulation = self._config.communication, self._slowest
        if settings.modulation == "auto" and track:
            user_m = track.position_world_m if self._range.user_m is None else self._range.user_m
            if self._range.snr_db(track.vehicle.T_world_body, user_m) >= NEEDED_SNR_DB["16qam"]:
                modulation = "16qam"
        report = report_of(track).packed() if settings.send_track and track else b""
        return DataFrame(self.outbox.packets(self.modem.layout.blocks(modulation), report), modulation)

    def samples(self, frame: DataFrame) -> Complex:
        """(tx, n). Only the first element sends, so that there is no beam whose nulls could miss the user."""
        samples = np.zeros((self._config.channels[0], self.modem.layout.samples), np.complex64)
        samples[0] = self.modem.modulate(frame.packets, frame.modulation)
        return samples

    def warnings(self, now_s: float) -> Messages:
        """An event for the start of a run, if the file is too long to be sent in it."""
        needed, run = math.ceil(len(self._file) / self._frame_bytes), self._config.run
        return too_long(needed, self._frame_bytes, run.epochs, now_s) if needed > run.epoch_limit else []


def check_payload(config: Config) -> None:
    """Raises `InputError` if it cannot be sent, coded or not."""
    (CodedSender if config.communication.data_share else Sender)(config)


def link_range_of(config: Config) -> LinkRange:
    """From what the user has stated, and nothing of the emulated channel."""
    w, radio, settings = config.waveform, config.radio, config.communication
    if settings.user_snr_db is None:
        sent_dbm = radio.full_power_dbm + radio.tx_gain_db + db(TRANSMIT_RMS**2) + array_gain_dbi(config)
        noise_dbm = THERMAL_DBM_HZ + _USER_NOISE_FIGURE_DB + db(len(used_bins(w)) * w.subcarrier_spacing_hz)
        snr_db = sent_dbm + 2 * db(w.wavelength_m / (4 * math.pi)) - noise_dbm
    else:
        snr_db = settings.user_snr_db + 2 * db(100.0)
    dense = settings.modulation == "16qam" or config.planner.least_rate_bit_s > config.qpsk_rate_bit_s
    return LinkRange(
        snr_db - settings.margin_db,
        array_gain_dbi(config),
        antennas_of(config).T_body_array,
        None if settings.user_position_m is None else np.array(settings.user_position_m),
        NEEDED_SNR_DB["16qam" if dense else "qpsk"],
    )


def report_of(track: Track) -> TrackReport:
    (east_m, north_m, up_m), vehicle = track.position_world_m.tolist(), track.vehicle
    place = place_of(vehicle.origin, complex(east_m, north_m)) if vehicle.origin else (math.nan, math.nan)
    deviation_m = math.sqrt(max(track.position_covariance_world_m2.trace(), 0.0))
    (east_m_s, north_m_s), (own_east_m, own_north_m) = (
        track.velocity_world_m_s[:2],
        vehicle.T_world_body[:2, 3],
    )
    motion = east_m, north_m, up_m, east_m_s, north_m_s
    return TrackReport(track.trusted, vehicle.time_s, *motion, deviation_m, own_east_m, own_north_m, *place)


def deliver_frame(modem: CodedModem, samples: Complex, sent: DataFrame) -> list[Delivery]:
    """What the user makes of the samples. `sent` serves only to count its errors."""
    heard = modem.receive(samples)
    decided = heard.packets if heard and heard.modulation == sent.modulation else ()
    deliveries = []
    for index, packet in enumerate(sent.packets):
        own = decided[index] if decided else bytes(PACKET_BYTES)
        deliveries.append(
            Delivery(
                packet=own,
                snr_db=heard.snr_db if heard else math.nan,
                intact=is_intact(own),
                bits=8 * PACKET_BYTES,
                bit_errors=wrong_bits(own, packet),
                good_bytes=unpack(packet).payload_bytes if own == packet else 0,
            )
        )
    return deliveries
