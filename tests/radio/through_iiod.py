"""The driver, through the real iiod, in front of our server. Run it in a new network namespace only."""

import shutil
import socket
import subprocess
from contextlib import closing

import numpy as np

from hil.config import with_overrides
from hil.doctor.radio import check_radio
from hil.pipeline.radio import open_radio
from hil.runtime.radio_server import RadioServer
from tests.radio.rig import FRONT_ENDS, leakage, rig_config
from tests.support import bring_up_loopback, wait_for


def listening(port):
    with socket.socket() as probe:
        return not probe.connect_ex(("127.0.0.1", port))


def check(front_end, port):
    config = rig_config(f"radio.front_end={front_end}", "run.epoch_s=2")
    with RadioServer(config) as server:
        command = [shutil.which("iiod", path="/usr/sbin:/usr/bin"), "-p", str(port), "-u", server.uri]
        with subprocess.Popen(command) as iiod:
            try:
                wait_for(lambda: listening(port), "iiod")
                through = with_overrides(config, [f"radio.uri=ip:127.0.0.1:{port}"])
                failed = [finding for finding in check_radio(through, True) if finding.verdict == "failed"]
                assert not failed, failed
                with closing(open_radio(through, True)) as radio:
                    levels = [
                        abs(leakage(each, config)).mean(axis=-1) for each in (radio, open_radio(config, True))
                    ]
                np.testing.assert_allclose(*levels, rtol=0.02)
                wait_for(lambda: not server.board.left_on, "the transmitter to be off")
            finally:
                iiod.kill()


if __name__ == "__main__":
    assert [name for _, name in socket.if_nameindex()] == ["lo"], "iiod would listen on a real network"
    bring_up_loopback()
    for number, name in enumerate(FRONT_ENDS):
        check(name, 30431 + number)
