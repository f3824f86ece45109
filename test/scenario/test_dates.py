"""Price files as markets export them. The price at hour h of day d is 100 d + h."""

from datetime import datetime, timedelta, timezone

import numpy as np
import pytest
from dateutil.tz import gettz

from cctmpc_ros.cli.main import main
from cctmpc_ros.errors import InputError
from cctmpc_ros.model.schedule import Schedule
from cctmpc_ros.scenario import load_scenario

BERLIN = gettz("Europe/Berlin")
LAYOUTS = {
    "iso, with no title": (",price", "{a:%Y-%m-%d %H:%M:%S%z},{p}"),
    "no header": ("", "{a:%Y-%m-%dT%H:%M},{p}"),
    "interval": (
        '"MTU","Price","Currency","BZN"',
        '"{a:%d.%m.%Y %H:%M} - {b:%d.%m.%Y %H:%M}","{p}","EUR"',
    ),
    "from and to": ("Datum von;Datum bis;Preis", "{a:%d.%m.%Y %H:%M};{b:%d.%m.%Y %H:%M};{p},0"),
    "utc and local": ("HourUTC;HourDK;Area;Price", "{u:%Y-%m-%d %H:%M};{a:%Y-%m-%d %H:%M};DK2;{p}"),
    "day first": ("# date,time,price", "{a:%d/%m/%Y},{a:%H:%M},{p}"),
    "month first": ("Time\tLMP", "{a:%m/%d/%Y %I:%M %p}\t{p}"),
    "named month": ("zone,start,price", "NO1,{a:%b %d %Y %H:%M %Z},{p}"),
}


def lines(layout="no header", day=(2024, 2, 3), count=24, minutes=60):
    first = datetime(*day, tzinfo=BERLIN).astimezone(timezone.utc)
    times = [first + timedelta(minutes=minutes * k) for k in range(count + 1)]
    local = [time.astimezone(BERLIN) for time in times]
    header, row = LAYOUTS[layout]
    prices = [100 * (k // 24) + k % 24 for k in range(count)]
    return [header] + [
        row.format(a=local[k], b=local[k + 1], u=times[k], p=price)
        for k, price in enumerate(prices)
    ]


@pytest.fixture
def read(tmp_path):
    def read(rows, changes=None, name="heat_pump", **options):
        (tmp_path / "p.csv").write_text("\n".join(rows))
        price = {"cost.input_price": {"file": str(tmp_path / "p.csv"), **options}}
        scenario = load_scenario(name, price | {"simulation.change": None} | (changes or {}))
        return np.squeeze(scenario.schedule.prices).tolist()

    return read


@pytest.mark.parametrize("layout", LAYOUTS)
def test_each_layout_in_any_order_and_a_day_out_of_several(read, layout):
    header, *rows = lines(layout)
    assert read([header, *rows]) == read([header, *rows[::-1]]) == list(range(24))
    with pytest.raises(
        InputError, match="last 72 h, but the period is 24 h; pick a period with start"
    ):
        read(lines(layout, count=72))
    assert read(lines(layout, count=72), start="2024-02-04") == list(range(100, 124))


@pytest.mark.parametrize("layout", LAYOUTS)
@pytest.mark.parametrize(("day", "count"), [((2024, 3, 31), 23), ((2024, 10, 27), 25)])
def test_a_change_of_clock(read, layout, day, count):
    header, *rows = lines(layout, day, count)
    with pytest.raises(InputError, match=f"change of clock .* set the period to {count} ticks"):
        read([header, *rows])
    with pytest.raises(InputError, match="change of clock"):
        read(lines(layout, day, 48), start="{}-{}-{}".format(*day))
    assert read([header, *rows[::-1]], {"controller.period": None}) == [*range(24), 100][:count]


@pytest.mark.parametrize("layout", LAYOUTS)
def test_a_missing_and_a_repeated_hour_are_named(read, layout):
    rows = lines(layout)
    with pytest.raises(InputError, match="03:00 is missing"):
        read(rows[:4] + rows[5:])
    with pytest.raises(InputError, match=r"repeat the time .* 03:00"):
        read(rows[:5] + rows[4:])


def test_prices_are_averaged_over_a_coarser_tick_and_held_over_a_finer_one(read):
    assert read(lines(count=96, minutes=15))[:2] == [1.5, 5.5]
    fine = {"sample_time": 900, "controller.period": 96}
    assert (
        read(lines(), fine)
        == read(list(map(str, range(24))), fine)
        == np.repeat(range(24), 4).tolist()
    )
    live = Schedule.blank(1, 1, 4).updated(prices=[1, 3], weights=[1, 2, 3, 4, 5, 6, 7, 8], start=1)
    assert (live.prices[:, 0].tolist(), live.weights.tolist()) == (
        [3, 1, 1, 3],
        [7.5, 1.5, 3.5, 5.5],
    )


@pytest.mark.parametrize(
    "rows", [["00:00,1", "07:00,3", "22:00,2"], ["22:00-24:00,2", "00:00-07:00,1", "07:00-22:00,3"]]
)
def test_a_tariff_with_uneven_times(read, rows):
    assert read(rows) == [1] * 7 + [3] * 15 + [2] * 2


def test_columns_are_listed_or_chosen_and_one_may_serve_two_inputs(read):
    rows = ["time,DKK,EUR"] + [f"{row},{k / 8}" for k, row in enumerate(lines()[1:])]
    with pytest.raises(InputError, match=r"choose with columns, among 2 \(DKK\), 3 \(EUR\)"):
        read(rows)
    assert read(rows, columns=["eur"], scale=8) == read(rows, columns=2) == list(range(24))
    assert read(lines(), name="battery", scale=[2, -1])[3] == [6, -3]
    with pytest.raises(InputError, match="give a scale for each"):
        read(lines(), name="battery")


@pytest.mark.parametrize(
    ("text", "columns"),
    [("# s_m; x_m; y_m; psi_rad\n0;1;2;9\n4;3;4;9\n", None), ("1, 2, 9\n3, 4, 9\n", [1, 2])],
)
def test_paths(tmp_path, text, columns):
    (tmp_path / "path.csv").write_text(text)
    changes = {"reference": {"file": str(tmp_path / "path.csv"), "columns": columns}}
    scenario = load_scenario("ball_plate", changes | {"controller.period": 2})
    assert scenario.schedule.reference.tolist() == [[1, 2], [3, 4]]


def test_a_path_in_set_is_from_where_the_user_stands(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "p.csv").write_text("\n".join(lines()))
    assert (
        main(["simulate", "heat_pump", "--steps", "2", "--set", "cost.input_price.file=p.csv"]) == 0
    )
