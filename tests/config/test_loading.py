import codecs

import pytest

from firmware_bridge.errors import InputError
from hil.config import Config, load_config, shipped_configs, with_overrides
from hil.config.explain import walk
from tests.support import hil

CLEAN = '# Größe in m²\n[run]\nepochs = 24\n[planner]\nkind = "sdr"\n'


def load(tmp_path, data):
    (tmp_path / "mine.toml").write_bytes(data if isinstance(data, bytes) else data.encode())
    return load_config(tmp_path / "mine.toml")


@pytest.mark.parametrize(
    "data",
    [
        *(
            CLEAN.encode(encoding)
            for encoding in ("utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252")
        ),
        codecs.BOM_UTF16_BE + CLEAN.replace("\n", "\r\n").encode("utf-16-be"),
        CLEAN.replace("\n", "\r"),
        CLEAN.replace("24", "2.4e1"),
        CLEAN.replace("sdr", "SDR"),
    ],
)
def test_files_as_people_save_them_give_the_clean_result(tmp_path, data):
    config = load(tmp_path, data)
    assert (config.run.epochs, config.planner.kind) == (24, "sdr")


@pytest.mark.parametrize(
    ("override", "words"),
    [
        ("planner.kind=best", ['planner.kind = "best"', "lookahead, qcqp, sdr"]),
        ("run.epochs=-1", ["run.epochs = -1", "whole number from 1 to"]),
        ("run.epochs=2.5", ["run.epochs = 2.5", "whole number"]),
        ("run.epochs=true", ["run.epochs = true", "whole number"]),
        ("channel.snr_db=nan", ["channel.snr_db = nan", "from -100 to 100"]),
        ("array.position_m=[1, 2]", ["array.position_m = [1, 2]", "list of 3"]),
        ("array.tx_shape=[2, 99]", ["array.tx_shape = [2, 99]", "1 to 8"]),
        ("planner.knid=sdr", ['planner.knid = "sdr"', "did you mean kind?", "horizon_s"]),
        ("waveform.carrier=1", ["waveform.carrier = 1", "did you mean carrier_hz?"]),
        ("waveform.snr_db=3", ["did you mean channel.snr_db?"]),
        ("plannr.kind=sdr", ["plannr.kind", "did you mean planner?"]),
        ("channel.reflectors=[{rcs_m2 = 1}]", ["channel.reflectors.position_m is missing"]),
        ("channel.reflectors=[{position_m = [1, 2, 3], rcs_m2 = -1}]", ["channel.reflectors.rcs_m2 = -1"]),
        ("waveform.sensing_elements=[[0, 0], [32, 1]]", ["waveform.sensing_elements has [32, 1]", "[31, 9]"]),
        ("limits.fence_m=[[0,0],[9,9],[9,0],[0,9]]", ["limits.fence_m", "corners 1 and 3 cross"]),
        ("limits.fence_m=[[0,0],[1,1],[2,2]]", ["limits.fence_m", "3 or more"]),
        ("radio.front_end=pluto-1x1", ["pluto-1x1", "vehicle.fixed"]),
        ("planner.kind=custom", ["planner.custom_file"]),
        ("receiver.calibration_file=a.json", ["receiver.calibration_file", "a.json", "pluto-2x2"]),
        ("epochs=3", ["section.key=value"]),
    ],
)
def test_a_fault_names_the_key_the_value_and_what_is_allowed(override, words):
    with pytest.raises(InputError) as caught:
        load_config("paper", [override])
    assert [word for word in words if word not in str(caught.value)] == []


@pytest.mark.parametrize(
    ("name", "overrides", "words"),
    [
        ("paper", "waveform.subcarriers=4096 waveform.symbols=64 array.rx_shape=[8,8]", "symbols = 64.* 12$"),
        ("paper", "channel.ground.sigma0_db=0 waveform.subcarrier_spacing_hz=1e7", "radius_m = 300.* 239$"),
        ("bench", "waveform.subcarriers=2048", "subcarriers = 2048.* 1024$"),
        ("bench", "waveform.subcarrier_spacing_hz=1e7 waveform.burst_s=0.02", "burst_s = 0.02.* 0.00699$"),
        ("bench", "waveform.burst_s=0.2 run.epoch_s=0.1", "burst_s = 0.2.* 0.1$"),
    ],
)
def test_sizes_that_are_too_large_together_are_refused(name, overrides, words):
    with pytest.raises(InputError, match=words):
        load_config(name, overrides.split())


@pytest.mark.parametrize(
    "key", ["receiver.calibration_file", "planner.custom_file", "autopilot.signing_key_file"]
)
def test_a_named_file_over_16_mib_is_refused_unread(tmp_path, key):
    with (tmp_path / "large").open("wb") as file:
        file.truncate(2**24)
        config = load_config("field", [f"{key}={file.name}"])
        file.truncate(2**24 + 1)
    with pytest.raises(InputError, match=f"{key} = .* 16 MiB"):
        with_overrides(config, [])


def test_a_real_front_end_is_not_held_to_the_frame_that_it_never_sends():
    assert load_config("bench", ["waveform.subcarrier_spacing_hz=15e3", "waveform.symbols=2000"])


@pytest.mark.parametrize(
    ("data", "words"),
    [
        ("format_version = 2", "format_version = 2"),
        ("run = 3", "run = 3"),
        ("[run\n", "line 1"),
        ("", "sets nothing"),
        ("[run]\nepochs =\u00a03", "line 2.*NO-BREAK SPACE"),
        ("[planner]\nkind = \u201csdr\u201d", "line 2.*LEFT DOUBLE QUOTATION MARK"),
        pytest.param("#" * 2**21, "larger", id="huge"),
        pytest.param("a = " + "[" * 100_000, "not valid TOML", id="deep"),
        (b'[planner]\ncustom_file = "\xe4.py"', "code page"),
        (b"\x89PNG\r\n\x1a\n\0\0", "not valid TOML"),
    ],
)
def test_a_file_that_cannot_be_a_config_is_refused(tmp_path, data, words):
    with pytest.raises(InputError, match=words):
        load(tmp_path, data)


def test_a_path_is_relative_to_the_file_that_sets_it(tmp_path):
    assert load(tmp_path, '[planner]\ncustom_file = "a.py"').planner.custom_file == str(tmp_path / "a.py")


def test_a_command_exits_2_with_one_line_and_writes_nothing(tmp_path):
    done = hil("run", "paper", "--set", "planner.kind=be\x1b[2J\nst", cwd=tmp_path)
    assert (done.returncode, done.stderr.count("\n")) == (2, 1)
    assert "\x1b" not in done.stderr
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize("name", shipped_configs())
def test_init_prints_a_config_that_loads_and_survives_storing(tmp_path, name):
    config = load(tmp_path, hil("init", name).stdout)
    assert config == load_config(name) == with_overrides(config, [])
    assert Config.model_validate_json(config.model_dump_json()) == config


def test_the_defaults():
    config = Config()
    assert (config.planner.kind, config.tracker.gain, config.tracker.motion) == (
        "lookahead",
        "unknown",
        "unknown",
    )


def test_every_key_is_described():
    assert [name for name, schema in walk() if not schema.get("description")] == []


@pytest.mark.parametrize(
    ("override", "cause"),
    [
        ("channel.ground.height_m=25", "the ground is 25.0 m up"),
        ("target.tag_rcs_m2=0.5", "allowed is only one of the two"),
        ("channel.walls=[{ends_m=[[1,2],[1,2]]}]", "allowed are two places"),
        ("channel.antennas.mount_error_rad=[2,0,0]", "from -0.8 to 0.8"),
    ],
)
def test_an_impossible_scene_is_refused(override, cause):
    with pytest.raises(InputError, match=cause):
        load_config("trial", [override])
