"""The calls to a real radio that block. The node makes them from a thread of its own."""

import threading
import time

from firmware_bridge.errors import RunError
from firmware_bridge.radio.claims import Claim
from firmware_bridge.radio.driver import Ad9361Radio
from firmware_bridge.radio.interface import Capture
from hil.config import Config
from hil.pipeline.coded_link import CodedSender, DataFrame
from hil.pipeline.downlink import Sender
from hil.pipeline.radio import Device, open_device, state_of, turn_off


class BlockingRadio:
    def __init__(self, config: Config, sender: Sender) -> None:
        self._config, self._sender = config, sender
        self.loaded_epoch = 0  # whose sensing signal was last loaded
        self._sending_data = False  # a data frame has taken its place
        self._radio: Device | None = None
        self.serial, self.state = "", dict[str, str]()
        self._claims: list[Claim] = []  # kept while the link is made again
        self.replaced = False  # another unit answers at the address, and ours is out of reach
        self.stopping = threading.Event()

    def open(self) -> Device:
        if self._radio is None:
            radio = open_device(self._config, transmit=True)
            self.replaced = self.serial not in ("", radio.serial)
            if self.replaced:
                radio.close()
                raise RunError(f"radio {radio.serial} has taken the place of {self.serial}")
            self._radio, self.serial = radio, radio.serial
            self.state, self._claims = state_of(radio), radio.claims if isinstance(radio, Ad9361Radio) else []
        return self._radio

    def start(self, epoch: int) -> None:
        radio = self.open()
        if not self.stopping.is_set():
            radio.transmit(self._sender.samples(epoch))
            self.loaded_epoch, self._sending_data = epoch, False

    def send_data(self, sender: CodedSender, frame: DataFrame) -> None:
        radio = self.open()
        if not self.stopping.is_set():
            self._sending_data = True
            radio.transmit(sender.samples(frame))

    def restart(self, epoch: int) -> None:
        if self._radio is not None:
            self._radio.abandon()
            self._radio = None
        self.start(epoch)  # opening shuts the transmitter off first

    def capture(self, clock_offset_s: float) -> Capture:
        if self._sending_data:  # only now, so that the user has had the frame for as long as can be
            self.start(self.loaded_epoch)
        return self.open().capture(self._sender.capture_samples, time.monotonic() + clock_offset_s)

    def verify(self) -> None:
        self.open().verify()

    def shut_off(self) -> None:
        radio, self._radio = self._radio, None
        try:
            turn_off(self._config, radio)
        finally:
            self._claims = []
