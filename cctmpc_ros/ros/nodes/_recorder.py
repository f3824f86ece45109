"""The ``recorder`` executable: a bag of a controller's topics, up to the end of its stop."""

import sys
from pathlib import Path

from rclpy.node import Node

from cctmpc_ros.bags.writer import BagWriter
from cctmpc_ros.errors import InputError
from cctmpc_ros.ros._recording import TOPICS, Recording
from cctmpc_ros.ros.parameters import Parameter, Parameters
from cctmpc_ros.ros.spin import run_node, spin_until

PARAMETERS = (
    Parameter("folder", "", "A new folder for the bag."),
    Parameter(
        "shutdown_timeout",
        10.0,
        "The most seconds for which it waits, after a signal, for the controller to end.",
        (0, 4000),
    ),
)
_LAST_MESSAGES = 0.3  # seconds in which those arrive


class RecorderNode(Node):
    """Ctrl-C reaches all of a launch at once, so this goes on for as long as the controller."""

    def __init__(self) -> None:
        super().__init__("recorder")
        self._settings = Parameters(self, PARAMETERS)
        if not self._settings["folder"]:
            raise InputError("folder: expected a new folder for the bag")
        self._bag = BagWriter(Path(self._settings["folder"]).expanduser())
        self._recording = Recording(self, self._bag, TOPICS)

    def start(self) -> None:
        self.get_logger().info(f"recording into {self._settings['folder']}")

    def wind_down(self) -> None:
        status = self.resolve_topic_name("controller/status")
        try:
            spin_until(
                self, lambda: not self.count_publishers(status), self._settings["shutdown_timeout"]
            )
            spin_until(self, lambda: False, _LAST_MESSAGES)
            self._recording.flush()
        finally:
            self._bag.close()


def main() -> int:
    return run_node(RecorderNode)


if __name__ == "__main__":
    sys.exit(main())
