"""Argument parsing, and the turning of errors into messages and exit statuses."""

import argparse
import importlib
import logging
import os
import sys
import warnings
from collections.abc import Sequence

from cctmpc_ros.errors import CctmpcError, InputError
from cctmpc_ros.paths import version
from cctmpc_ros.ros.entry import explain_missing

COMMANDS = {
    "demo": "run a controller and a simulator over ROS 2",
    "view": "watch and steer a running controller in a browser",
    "simulate": "run the same closed loop offline",
    "design": "design a template for a scenario",
    "check": "validate a scenario, and say what is feasible",
    "reference": "send a reference to a running controller",
    "identify": "fit a scenario's model and bounds to logs",
    "replay": "run the controller over a bag, check a model against a log, or play a bag",
    "verify": "run seeded stress campaigns",
    "plot": "draw a run, a bag, or the paper's figures",
    "compile": "compile the solver now, so that the first run need not wait",
}


def main(argv: Sequence[str] | None = None) -> int:
    """Return 0 for success, 1 for a failed run or check, 2 for bad input, 130 if interrupted."""
    argv = sys.argv[1:] if argv is None else list(argv)
    for name in ("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS"):
        os.environ.setdefault(name, "1")
    logging.basicConfig(format="%(message)s")
    logging.getLogger("cctmpc_ros").setLevel(logging.INFO)
    warnings.formatwarning = lambda message, *_, **__: f"warning: {message}\n"
    parser = argparse.ArgumentParser(
        prog="cctmpc", description="Configuration-constrained tube MPC."
    )
    parser.add_argument("--version", action="version", version=f"cctmpc {version()}")
    commands = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")
    try:
        for name, text in COMMANDS.items():
            command = commands.add_parser(name, help=text, description=text)
            if argv[:1] == [name]:  # import only what this command needs
                module = importlib.import_module(f"cctmpc_ros.cli.{name}")
                module.add_arguments(command)
                command.set_defaults(run=module.run)
        arguments = parser.parse_args(argv)
        return arguments.run(arguments)
    except CctmpcError as error:
        return _fail(str(error), 2 if isinstance(error, InputError) else 1)
    except ModuleNotFoundError as error:
        return _fail(explain_missing(error), 2)
    except ImportError as error:
        # An extension module that is interrupted while it loads reports this instead.
        if not isinstance(error.__cause__ or error.__context__, KeyboardInterrupt):
            raise
        return _fail("interrupted", 130)
    except BrokenPipeError:
        return 1
    except OSError as error:
        return _fail(f"{error.filename or 'the system said'}: {error.strerror or error}", 2)
    except KeyboardInterrupt:
        return _fail("interrupted", 130)


def _fail(text: str, status: int) -> int:
    print(f"cctmpc: {text}", file=sys.stderr)
    return status
