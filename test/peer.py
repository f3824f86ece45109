"""A real ROS 2 node that starts the product's nodes as processes, and talks to them."""

import signal
import subprocess

import numpy as np
import rclpy
from cctmpc_ros.msg import ControllerStatus, SimulatorStatus
from examples import CART
from lifecycle_msgs.msg import Transition
from lifecycle_msgs.srv import ChangeState
from rcl_interfaces.srv import SetParameters
from rclpy.parameter import Parameter

from cctmpc_ros.ros import qos
from cctmpc_ros.ros.launching.processes import start_node, stop_nodes
from cctmpc_ros.ros.spin import spin_until

# Long ticks on a fast simulated clock: quick, yet a busy machine has 0.9 s for each command.
SLOW_CART = CART.replace("sample_time: 0.1", "sample_time: 1")
PATIENCE = 120


class Peer:
    def __init__(self, folder):
        self.node, self.folder, self.processes = rclpy.create_node("peer"), folder, []
        self.cart = folder / "cart.yaml"
        self.cart.write_text(SLOW_CART)

    def start(self, name, *arguments, **parameters):
        parameters = {key.replace("__", "."): value for key, value in parameters.items()}
        parameters["scenario"] = str(parameters.get("scenario", self.cart))
        if name == "controller":
            parameters.setdefault("shutdown_timeout", 0)
        with (self.folder / "log").open("ab") as log:
            self.processes.append(start_node(name, parameters, arguments, log))
        return self.processes[-1]

    def closed_loop(self, namespace="", *, speed=40, plant=None, **parameters):
        """Start both nodes on simulated time. Return the lists that their statuses go to.

        Plants with short ticks get as long for each command as the cart does.
        """
        statuses = self.listen(ControllerStatus, f"{namespace}/controller/status", qos.WITH_HISTORY)
        truths = self.listen(SimulatorStatus, f"{namespace}/simulator/status", qos.WITH_HISTORY)
        where = ["-r", f"__ns:={namespace or '/'}", "-r", f"/clock:={namespace}/clock"]
        self.start("controller", *where, use_sim_time=True, **parameters)
        scenario = parameters.get("scenario", self.cart)
        clock = {"publish_clock": True, "real_time_factor": speed, "command_timeout": 0.9}
        self.start("simulator", *where, scenario=scenario, **clock | (plant or {}))
        if parameters.get("autostart", True):
            self.wait(lambda: min(len(statuses), len(truths)) >= 5)
        return statuses, truths

    def record(self, folder):
        """Start the recorder on simulated time, and return its process."""
        parameters = {"folder": str(folder), "use_sim_time": True}
        with (self.folder / "log").open("ab") as log:
            self.processes.append(start_node("recorder", parameters, (), log))
        self.wait(lambda: "recording into" in self.log)
        return self.processes[-1]

    def listen(self, kind, topic, profile=qos.RELIABLE):
        heard = []
        self.node.create_subscription(kind, topic, heard.append, profile)
        return heard

    def publisher(self, kind, topic, profile=qos.RELIABLE, *, listeners=1):
        publisher = self.node.create_publisher(kind, topic, profile)
        self.wait(lambda: publisher.get_subscription_count() >= listeners)
        self.pause(0.3 * bool(listeners))  # the other side may match a moment later
        return publisher

    def wait(self, done):
        assert spin_until(self.node, done, PATIENCE), self.log

    def pause(self, seconds):
        spin_until(self.node, lambda: False, seconds)

    def next(self, heard, count):
        """Return the next ``count`` messages of a list that `listen` gave."""
        start = len(heard)
        self.wait(lambda: len(heard) >= start + count)
        return heard[start : start + count]

    def call(self, kind, service, **fields):
        client = self.node.create_client(kind, service)
        self.wait(client.service_is_ready)
        self.pause(0.1)
        answer = client.call_async(kind.Request(**fields))
        self.wait(answer.done)
        return answer.result()

    def set(self, node, name, value):
        parameters = [Parameter(name, value=value).to_parameter_msg()]
        return self.call(SetParameters, f"{node}/set_parameters", parameters=parameters).results[0]

    def transition(self, label):
        change = Transition(label=label)
        return self.call(ChangeState, "controller/change_state", transition=change).success

    def interrupt(self, process):
        process.send_signal(signal.SIGINT)
        self.pause(0.05)
        process.send_signal(signal.SIGINT)  # as `ros2 launch` may
        self.wait(lambda: process.poll() is not None)
        return process.returncode

    def finish(self, command):
        """Run a command while this node keeps listening. Return its status and output."""
        with (self.folder / "output").open("w+") as output:
            process = subprocess.Popen(command, stdout=output, stderr=output, cwd=self.folder)
            self.processes.append(process)
            self.wait(lambda: process.poll() is not None)
        return process.returncode, (self.folder / "output").read_text()

    @property
    def log(self):
        return "".join(path.read_text() for path in self.folder.glob("log"))

    def close(self):
        stop_nodes(self.processes)
        self.node.destroy_node()


def assert_kept(statuses, truths):
    """The promise, for the cart: inside the bounds, on time, and guaranteed."""
    assert (np.abs([[*truth.state, *truth.input] for truth in truths]) <= [1, 1.5, 3]).all()
    assert [truth.tick for truth in truths if not truth.on_time] == []
    assert [(status.tick, status.status) for status in statuses if not status.guaranteed] == []
