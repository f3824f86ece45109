"""The shipped heat pump's node, on a clock that the test sets."""

import numpy as np
import pytest
from cctmpc_ros.msg import ControllerStatus, Forecast, ReferenceResult, StateEstimate
from examples import command_line
from rosgraph_msgs.msg import Clock

from cctmpc_ros.bags.messages import stamped
from cctmpc_ros.ros import qos

MIDNIGHT = 1_799_971_200  # 15 January 2027, in UTC


class Home:
    def __init__(self, peer):
        self.peer, self.room = peer, 21.5
        self.statuses = peer.listen(ControllerStatus, "controller/status", qos.WITH_HISTORY)
        self.clock = peer.publisher(Clock, "/clock", listeners=0)
        self.states = peer.publisher(StateEstimate, "state", listeners=0)

    def start(self, **parameters):
        before = self.peer.log.count("configured for")
        self.node = self.peer.start(
            "controller", scenario="heat_pump", use_sim_time=True, **parameters
        )
        self.peer.wait(lambda: self.peer.log.count("configured for") > before)
        self.peer.pause(1)

    def run(self, start, end):
        """Return each hour's status."""
        found = {}
        for hour in np.arange(start, end):
            clock, seconds = Clock(), MIDNIGHT + round(3600 * hour)
            clock.clock.sec = seconds
            while not self.statuses or self.statuses[-1].header.stamp.sec != seconds:
                assert self.node.poll() is None, self.peer.log
                self.clock.publish(clock)
                self.peer.pause(0.03)
                self.states.publish(stamped(StateEstimate(state=[self.room]), seconds * 10**9))
                self.peer.pause(0.05)
            found[round(hour % 24, 2)] = status = self.statuses[-1]
            self.room = 0.95 * self.room + 4 * status.input[0]
        return found


def off(statuses):
    return [
        hour for hour, status in statuses.items() if status.guaranteed and status.input[0] < 1e-4
    ]


def evening_off(first):
    return Forecast(input_upper=[float(not 18 <= (first + k) % 24 < 20) for k in range(24)])


def test_a_restart_moves_no_latched_row_and_says_what_is_in_force(peer):
    home = Home(peer)
    home.start(phase_origin=MIDNIGHT)
    home.run(13, 15)
    publisher = peer.publisher(Forecast, "forecast", qos.LATCHED)
    answers = peer.listen(ReferenceResult, "controller/forecast_result", qos.WITH_HISTORY)
    publisher.publish(evening_off(15))
    peer.wait(lambda: answers)
    assert off(home.run(15, 22)) == [18, 19]
    assert peer.log.count("as sent at run time: input.upper") == 1
    peer.interrupt(home.node)
    home.start(phase_origin=MIDNIGHT)
    peer.wait(lambda: len(answers) > 1)
    assert off(home.run(24 + 11 + 2 / 3, 24 + 22)) == [17.67, 18.67, 19.67]
    assert peer.log.count("as sent at run time: input.upper") > 1


@pytest.mark.slow
def test_stamped_rows_hold_across_a_sleep_and_a_step_back(peer):
    home = Home(peer)
    home.start()
    home.run(9, 11)
    peer.publisher(Forecast, "forecast").publish(stamped(evening_off(0), MIDNIGHT * 10**9))
    peer.pause(0.5)
    home.run(11, 12)
    assert off(home.run(16, 22)) == [18, 19]
    assert off(home.run(14.25, 22)) == [17.25, 18.25, 19.25]


def test_the_command_line_puts_todays_prices_at_their_hours(peer):
    home = Home(peer)
    home.start()
    home.run(19, 21)
    rows = "".join(f"2027-01-15T{hour:02}:00Z,{100 + hour}\n" for hour in range(24))
    (peer.folder / "today.csv").write_text(f"time,price\n{rows}")
    assert peer.finish(command_line("reference", "--prices", "today.csv"))[0] == 0
    status = home.run(21, 22)[21]
    assert status.new_prices[status.phase] == 121
