import numpy as np
import psutil
from examples import cart, drive

from cctmpc_ros.control.controller import Controller
from cctmpc_ros.control.process_worker import CRASHED, ProcessWorker


def test_a_child_plans_as_the_parent_would_and_is_replaced_when_it_dies():
    scenario, before = cart(), set(psutil.Process().children())
    worker = ProcessWorker(scenario.specification)
    try:
        controller = Controller(scenario.specification, scenario.schedule, worker)
        remote, local = (
            drive(each, [0.3, 0], 10) for each in (controller, scenario.build_controller())
        )
        np.testing.assert_array_equal([s.command for s in remote], [s.command for s in local])
        (child,) = set(psutil.Process().children()) - before
        child.kill()
        last = remote[-1]
        steps = drive(controller, scenario.system.predict(last.state, last.command, last.tick), 2)
        assert [(s.outcome, s.guaranteed) for s in steps] == [(CRASHED, True), ("solved", True)]
    finally:
        worker.close()
    assert set(psutil.Process().children()) == before
