"""`hil calibrate` against the iiod server, with a stand-in for the person who moves the reflector."""

import subprocess

from hil.pipeline.calibration.stand import emulated_site
from tests.support import HIL


def options(settings):
    return [word for setting in settings for word in ("--set", setting)]


def calibrate_at_prompts(server, config, settings, path, bursts=8):
    """Leaves the server with `config`'s own scene."""
    command = [*HIL, "calibrate", "--transmit", "--out", path, "--bursts", str(bursts), *options(settings)]
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True) as process:
        for place_m in (None, (0.0, 0.0, 20.0)):
            assert "press Enter" in process.stdout.readline()
            server.set_scene(emulated_site(config, place_m))
            print(file=process.stdin, flush=True)
        process.communicate(timeout=300)
    assert process.returncode == 0
    server.set_scene(config)
