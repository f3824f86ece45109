"""``cctmpc view``."""

import argparse
import uuid

from cctmpc_ros.cli import options


def add_arguments(parser: argparse.ArgumentParser) -> None:
    options.add_port(parser)
    options.add_controller(parser)


def run(arguments: argparse.Namespace) -> int:
    from cctmpc_ros.view.main import serve

    rules = [f"__ns:=/{arguments.namespace.strip('/')}", f"__node:=view_{uuid.uuid4().hex[:8]}"]
    values = [f"port:={arguments.port}", f"controller:='{arguments.node}'"]
    pairs = [*(("-r", rule) for rule in rules), *(("-p", value) for value in values)]
    serve(["--ros-args", *(word for pair in pairs for word in pair)])
    return 0
