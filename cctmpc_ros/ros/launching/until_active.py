"""A process that ends once a lifecycle node is active: ``python -m`` this, and its full name."""

import os
import sys
import time
from contextlib import suppress
from typing import Any

import rclpy
from lifecycle_msgs.msg import State
from lifecycle_msgs.srv import GetState
from rclpy.signals import SignalHandlerOptions


def wait_until_active(name: str) -> None:
    """Ask the node for its state until that is active."""
    rclpy.init(signal_handler_options=SignalHandlerOptions.NO)
    node = rclpy.create_node(f"cctmpc_wait_{os.getpid()}")
    client: Any = node.create_client(GetState, f"{name}/get_state")
    while True:
        if client.wait_for_service(1):
            answer = client.call_async(GetState.Request())
            rclpy.spin_until_future_complete(node, answer, timeout_sec=2)
            if answer.done() and answer.result().current_state.id == State.PRIMARY_STATE_ACTIVE:
                return
            time.sleep(0.1)


if __name__ == "__main__":
    with suppress(KeyboardInterrupt):
        wait_until_active(sys.argv[1])
    rclpy.try_shutdown()
