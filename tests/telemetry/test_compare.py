import re

import pytest

from tests.support import hil
from tests.telemetry.logs import VERSION_1, fast_run, field_trial

pytestmark = pytest.mark.long  # each of these flies whole runs


def rows_of(page):
    rows = (re.findall(r"<t[dh][^>]*>(.*?)</t[dh]>", row) for row in page.split("<tr")[1:])
    return {name: cells for name, *cells in rows}


def test_the_page_has_scores_differing_keys_and_curves(flight, tmp_path):
    keys = ("run.epochs=24", "log.raw_iq=true", "planner.kind=hold", "run.label=<still>")
    done = hil("compare", flight, fast_run(tmp_path / "b", "paper", *keys), cwd=tmp_path)
    assert done.returncode == 0, done.stderr
    page = (tmp_path / "comparison.html").read_text()
    rows = rows_of(page)
    assert rows[""] == [flight.name, "&lt;still&gt;"]
    assert {name: cells for name, cells in rows.items() if "." in name} == {
        "planner.kind": ["lookahead", "hold"]
    }
    assert len(set(rows["Position RMSE"])) == 2
    assert page.count("<img ") == 5


def test_runs_of_any_kind_and_age_go_together(flight, bench, tmp_path):
    runs = (bench, field_trial(flight, tmp_path / "trial"), VERSION_1)
    assert hil("compare", *runs, "--out", tmp_path / "page.html").returncode == 0
    assert "Not shown, for lack of data: trial." in (tmp_path / "page.html").read_text()


def test_one_run_or_a_missing_one_is_refused(flight, tmp_path):
    for runs, words in (([flight], "two runs or more"), ([flight, "gone"], "gone")):
        done = hil("compare", *runs, cwd=tmp_path)
        assert (done.returncode, words in done.stderr) == (2, True)
    assert not list(tmp_path.iterdir())
