"""The ``view`` executable."""

import asyncio
import signal
import socket
import sys

from cctmpc_ros.errors import InputError
from cctmpc_ros.ros.clients.view_link import ViewLink, running_link
from cctmpc_ros.ros.entry import STOP_SIGNALS, stop_signals
from cctmpc_ros.threads import single_threaded
from cctmpc_ros.view.server import Server, listen


def serve(arguments: list[str]) -> None:
    """Serve the page until a signal comes. ``arguments`` are those of a ROS node."""
    single_threaded()
    with running_link(arguments) as link, listen(link.settings["port"]) as listener:
        print(f"the live page is at http://localhost:{listener.getsockname()[1]}", flush=True)
        asyncio.run(_until_signal(link, listener))
        for number in STOP_SIGNALS:  # `ros2 launch` may send one twice
            signal.signal(number, signal.SIG_IGN)


async def _until_signal(link: ViewLink, listener: socket.socket) -> None:
    done = asyncio.Event()
    for number in stop_signals():
        asyncio.get_running_loop().add_signal_handler(number, done.set)
    signal.pthread_sigmask(signal.SIG_UNBLOCK, STOP_SIGNALS)
    await Server(link).serve(listener, done)
    signal.pthread_sigmask(signal.SIG_BLOCK, STOP_SIGNALS)


def main() -> int:
    try:
        serve(sys.argv)
    except InputError as error:
        print(f"cctmpc_ros: {error}", file=sys.stderr)
        return 2
    return 0


if __name__ == "__main__":
    sys.exit(main())
