import io
from dataclasses import replace

import pytest
from rich.console import Console

from hil.log.reader import open_log
from hil.pipeline.messages import Health
from hil.pipeline.topics import HEALTH
from hil.runtime.terminal import RunDisplay, print_summary
from tests.telemetry.logs import messages_of, said


def shown(flight, messages, terminal):
    console = Console(file=io.StringIO(), force_terminal=terminal, width=200, _environ={"TERM": "xterm"})
    with RunDisplay(open_log(flight).config, console) as display:
        display.observe(messages)
    return console.file.getvalue()


def sign(name, time_s):
    return replace(HEALTH.message(Health(1, (name,), 0.25, 3), time_s), source=name, sent_s=time_s)


@pytest.mark.parametrize("terminal", [True, False])
def test_progress_track_error_safety_and_health_are_shown(flight, terminal):
    messages = [m for m in messages_of(flight) if m.sent_s < 4.2]
    odd = said("odd", "[red]armed\x1b]0;title\x07", level="error")
    text = shown(flight, [odd, sign("planner", 1.0), *messages, sign("radio", 4.2)], terminal)
    for part in (
        "16 of 24",
        "tracking",
        "bound",
        "flying",
        "planner silent for 3 s",
        "radio 25% (3 dropped)",
    ):
        assert part in text
    assert "[red]armed\\x1b]0;title\\x07" in text
    assert terminal or "\x1b" not in text


def test_processes_that_stop_with_the_run_raise_no_alarm(flight):
    stopping = replace(said("stopping", "interrupted"), time_s=2.0)
    text = shown(flight, [sign("planner", 0.0), sign("radio", 2.0), stopping, sign("logger", 5.0)], False)
    assert "planner silent" in text
    assert "radio" not in text


def test_a_run_that_never_began_shows_nothing(flight):
    assert shown(flight, [], False) == ""


def test_the_summary_has_scores_and_files(flight, capsys):
    print_summary(
        {"delay_rmse_s": 3.21e-10, "position_rmse_m": None, "dropped_messages": {"echo": 2}}, flight
    )
    text = " ".join(capsys.readouterr().out.split())
    assert text.startswith("Position RMSE n/a Delay RMSE 0.321 ns Dropped messages 2 echo")
    assert text.endswith(f"{flight} (log-0000.mcap, summary.json)")
