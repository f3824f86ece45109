"""A row holds at its hours on the clock, wherever the ticks lie and whatever happens to them."""

import json
import logging

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from cctmpc_ros.model._conditions import Change
from cctmpc_ros.model._timeline import Offsets, Pattern, Timeline
from cctmpc_ros.model.schedule import Signals
from cctmpc_ros.scenario import load_scenario
from cctmpc_ros.timing._placements import Placements
from cctmpc_ros.timing.runtime import Runtime, Timing

HOUR, MIDNIGHT = 3600 * 10**9, 1_799_971_200 * 10**9
EVENING_OFF = [0 if 18 <= hour < 20 else 1 for hour in range(24)]


class Home:
    """The shipped heat pump. Times are hours from a midnight."""

    def __init__(self, *, pinned=False):
        self.now, self.room, self.ticks = MIDNIGHT, np.array([21.5]), {}
        self.controller = load_scenario("heat_pump").build_controller()
        timing = Timing(phase_origin=pinned * MIDNIGHT / 1e9)
        self.runtime = Runtime(self.controller, timing, lambda: self.now, lambda *_: None)

    def run(self, start, end):
        for hour in np.arange(start, end):
            self.now = MIDNIGHT + round(hour * HOUR)
            if tick := self.runtime.take_state(self.room, self.now):
                self.ticks[hour], self.room = tick, 0.95 * self.room + 4 * tick.step.command
        return self

    def send(self, hour, step=None, **rows):
        change = Change.of(rows, self.controller.system._stated.widths, step)
        self.runtime._change(change, MIDNIGHT + round(hour * HOUR))
        return self

    def off(self, start, end):
        """Return the ticks that have no heat, all of which must be guaranteed."""
        ticks = {hour: tick for hour, tick in self.ticks.items() if start <= hour < end}
        assert all(tick.guaranteed and not tick.step.pending_bounds for tick in ticks.values())
        return [round(h % 24, 2) for h, tick in ticks.items() if tick.step.command[0] < 1e-4]


@pytest.mark.parametrize(
    ("step", "count", "hours"), [(1 / 3, 1, [21]), (1 / 4, 7, [21, 22, 23]), (1 / 12, 5, [21])]
)
def test_a_command_keeps_each_row_that_it_overlaps(step, count, hours):
    home = Home().run(0, 2).send(21 + 35 / 60, step, input_upper=[0] * count).run(2, 24)
    assert home.off(3, 24) == hours


def test_a_day_of_new_bounds_begins_at_its_stamp_and_stays():
    home = Home().run(12, 14).send(24, state_lower=[22] * 24).run(14, 130)
    rooms = {hour: tick.step.state[0] for hour, tick in home.ticks.items() if tick.guaranteed}
    assert min(rooms[hour] for hour in range(24, 130)) >= 22
    assert min(rooms[hour] for hour in range(14, 22)) < 22


def test_bounds_that_begin_later_and_have_no_orbit_never_take_over():
    home = Home().run(12, 14).send(24, 12, input_upper=[0, 0]).run(14, 80)
    assert all(tick.guaranteed for tick in home.ticks.values())
    assert all(home.ticks[hour].step.pending_bounds for hour in range(14, 80))
    assert "temperature >= 17 cannot be met" in home.ticks[15].step.pending_bounds


def test_rows_that_leave_no_plan_after_a_step_of_the_clock_blame_no_forecast():
    home = Home().run(0, 2).send(0, input_upper=[0, 1] * 12).run(2, 12)
    assert home.ticks[11].guaranteed
    last = home.run(12.5, 16).ticks[15.5]  # each tick now overlaps an hour with no heat
    assert not last.guaranteed
    assert last.why_not.startswith("no plan exists for the bounds: temperature >=")


def test_a_pause_moves_no_row():
    home = Home().run(0, 2).send(0, input_upper=EVENING_OFF).run(2, 3)
    home.runtime.deactivate()
    assert home.run(3, 40).runtime.deadline is None
    home.runtime.activate()
    assert home.run(40, 72).off(48, 72) == [18, 19]


@pytest.mark.parametrize("pinned", [True, False])
def test_a_start_at_twenty_to_the_hour_moves_no_row(pinned):
    home = Home(pinned=pinned).send(0, input_upper=EVENING_OFF).run(13 + 2 / 3, 24)
    assert home.off(15, 24) == [17.67, 18.67, 19.67]


@pytest.mark.parametrize(
    ("resumed", "hours"), [(13.25, [17.25, 18.25, 19.25]), (16, [18, 19]), (-10, [18, 19])]
)
def test_a_step_of_the_clock_moves_no_row(resumed, hours):
    home = Home().run(9, 11).send(0, input_upper=EVENING_OFF).run(11, 15)
    home.ticks.clear()
    assert home.run(resumed, resumed + 10).off(resumed + 1, 24) == hours


def test_todays_prices_that_come_in_the_evening_keep_their_hours_and_tomorrows_wait():
    home, today = Home().run(19, 21), np.arange(24.0)[:, None]
    home.runtime.set_signals(Signals(prices=today), MIDNIGHT)
    home.runtime.set_signals(Signals(prices=100 + today), MIDNIGHT + 24 * HOUR)
    ticks = list(home.run(21, 46).ticks.values())[2:]
    paid = [tick.schedule.prices[tick.step.tick % 24, 0] for tick in ticks]
    assert paid == [21, 22, 23, *range(100, 122)]


@pytest.mark.slow
@pytest.mark.parametrize("hours", [23, 25])
def test_a_long_forecast_is_taken_on_a_day_of_another_length(hours):
    house, state = load_scenario("house").build_controller(), np.array([20.5, 19, 3])
    house.set_prices(np.vstack([house.schedule.prices] * 2)[:hours])
    rows = np.column_stack([2 + np.sin(np.arange(240)), [0] * 240, [0.5] * 240])
    house.set_forecast(rows)
    step = house.step(state)
    assert step.guaranteed
    np.testing.assert_allclose(step._plant._terms.forecast[:240], rows)


def test_a_start_says_what_is_in_force():
    home = Home()
    assert "row 0 at the first state" in home.runtime._signals.describe()
    text = home.run(9, 10).send(0, input_upper=EVENING_OFF).runtime._signals.describe()
    assert "the scenario's reference, prices, other bounds, with row 0 at 2027-01-1" in text
    assert text.endswith("as sent at run time: input.upper")


twelfths = st.integers(-60, 60)


@given(
    st.lists(st.tuples(twelfths, st.sampled_from([1, 4, 12, 24]), st.integers(1, 60)), max_size=3),
    twelfths,
    st.integers(0, 99),
)
def test_a_timeline_agrees_with_a_table_of_every_twelfth_of_a_tick(messages, offset, seed):
    rng, period, cells = np.random.default_rng(seed), 4, np.arange(-120, 600)
    own = rng.uniform(0, 1, (period, 1))
    timeline, table = Timeline.of(own), own[cells // 12 % period, 0]
    for start, step, count in messages:
        rows = rng.uniform(0, 1, (min(count, 48 // step), 1))
        timeline = timeline.with_rows(rows, step / 12, start / 12, period, Pattern.by_tick(own))
        row = (cells - start) % 48 // step
        covered = (cells >= start) & (row < len(rows))
        table[covered] = rows[row[covered], 0]
    ticks, where = np.arange(-4, 40), offset / 12
    spans = table[120 + offset + 12 * ticks[:, None] + np.arange(12)]
    for sign, pick in ((1, np.min), (-1, np.max)):
        found = timeline.tightest(ticks, Offsets(where, where, where), sign)
        np.testing.assert_array_equal(found[:, 0], pick(spans, axis=1))
    np.testing.assert_allclose(timeline.means(ticks, where)[:, 0], spans.mean(axis=1))


def placed(path, sent, next_tick, *, latched=True):
    memory, rows = Placements(path), Signals()
    memory.expect(rows, sent)
    found = memory.first_placed(rows, next_tick)
    if latched:
        memory.note_latched(sent)
    memory.close()
    return found


def test_only_latched_rows_are_remembered_and_never_for_a_later_time(tmp_path):
    path = tmp_path / "placed.json"
    assert [placed(path, 1, time, latched=False) for time in (500, 900)] == [500, 900]
    assert not path.exists()
    assert [placed(path, 2, time) for time in (500, 900, 300, 900)] == [500, 500, 300, 300]
    assert json.loads(path.read_text()) == {"format": 1, "placed": [[2, 300]]}


@pytest.mark.parametrize("text", ["", "[]", '{"format": 2}', '{"format": 1, "placed": [[1]]}'])
def test_a_memory_that_cannot_be_read_is_a_warning(tmp_path, text, caplog):
    (tmp_path / "placed.json").write_text(text)
    with caplog.at_level(logging.WARNING):
        assert placed(tmp_path / "placed.json", 1, 500) == 500
    assert "placed.json: not read" in caplog.text
