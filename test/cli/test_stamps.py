"""Where ``cctmpc reference`` puts a file's rows on the controller's clock."""

import argparse
import time
from datetime import datetime

import numpy as np
import pytest
from examples import ROOM, scenario_of

from cctmpc_ros.cli import _forecast, reference
from cctmpc_ros.errors import InputError

HOUR = 3600 * 10**9


@pytest.fixture(autouse=True)
def berlin(monkeypatch):
    with monkeypatch.context() as patch:
        patch.setenv("TZ", "CET-1CEST,M3.5.0,M10.5.0/3")
        time.tzset()
        yield
    time.tzset()


def at(text):
    return round(datetime.fromisoformat(f"2026-07-{text}+02:00").timestamp()) * 10**9


def sent(tmp_path, option, times, *more, last=None):
    """Return the rows and stamps for a file whose values count up, at 20:00 on 2 July."""
    path = tmp_path / "rows.csv"
    lines = ["time,value", *(f"{time},{k}" for k, time in enumerate(times))]
    path.write_text("\n".join(lines if times[0] else [line.split(",")[1] for line in lines]))
    reference.add_arguments(parser := argparse.ArgumentParser())
    arguments = parser.parse_args([option, str(path), *more])
    scenario, last = scenario_of(ROOM), last or at("02T20:00")
    if option == "--forecast":
        return _forecast._change(arguments, {"forecast": path}, scenario, last)
    return reference._signals(arguments, {}, scenario, last)


def day(form):
    return [form.format(hour) for hour in range(24)]


@pytest.mark.parametrize("option", ["--prices", "--forecast"])
@pytest.mark.parametrize(
    ("times", "begins"),
    [
        (day("2026-07-02 {:02}:00"), "02T00:00"),
        (day("2026-07-03T{:02}:00:00+02:00"), "03T00:00"),
        (day("2026-07-02T{:02}:00:00Z"), "02T02:00"),
        (day("02.07.2026 {:02}:00"), "02T00:00"),
        ([at("02T00:00") // 10**9 + 3600 * hour for hour in range(24)], "02T00:00"),
        (day("{:02}:00"), "02T00:00"),
        (day(""), "02T21:00"),
    ],
    ids=["local", "tomorrow", "UTC", "day first", "epoch", "times of day", "undated"],
)
def test_rows_are_stamped_by_their_dates(tmp_path, option, times, begins):
    assert [stamp for _, stamp in sent(tmp_path, option, times)] == [at(begins)]


@pytest.mark.parametrize("option", ["--prices", "--forecast"])
def test_a_start_is_stamped_too(tmp_path, option):
    times = [time for date in (1, 2, 3) for time in day(f"2026-07-0{date} {{:02}}:00")]
    [(rows, stamp)] = sent(tmp_path, option, times, "--start", "2026-07-02 06:00")
    first = rows.prices[0] if option == "--prices" else rows.rows["forecast"][0]
    assert (stamp, first) == (at("02T06:00"), 30)


@pytest.mark.parametrize(
    ("option", "begins"), [("--prices", "01T00:00"), ("--forecast", "02T21:00")]
)
def test_dates_that_are_over_get_a_warning(tmp_path, caplog, option, begins):
    assert sent(tmp_path, option, day("2026-07-01 {:02}:00"))[0][1] == at(begins)
    assert "its dates are over" in caplog.text


def test_a_few_times_of_day_are_the_next_that_come(tmp_path):
    assert sent(tmp_path, "--forecast", ["06:00", "07:00", "08:00"])[0][1] == at("03T06:00")


def test_a_clock_with_no_date_takes_them_for_the_next_tick(tmp_path, caplog):
    assert sent(tmp_path, "--prices", day("2026-07-02 {:02}:00"), last=5 * HOUR)[0][1] == 6 * HOUR
    assert "clock has no date" in caplog.text


def test_prices_that_no_plan_can_reach_are_refused(tmp_path):
    with pytest.raises(InputError, match=r"rows\.csv: the rows begin at 2026-09-02 00:00"):
        sent(tmp_path, "--prices", day("2026-09-02 {:02}:00"))


def test_signals_that_begin_at_different_times_are_sent_apart(tmp_path):
    np.savetxt(tmp_path / "weights.csv", np.arange(24))
    more = "--weights", str(tmp_path / "weights.csv")
    parts = sent(tmp_path, "--prices", day("2026-07-02 {:02}:00"), *more)
    found = [(list(signals.given), stamp) for signals, stamp in parts]
    assert found == [(["prices"], at("02T00:00")), (["weights"], at("02T21:00"))]
