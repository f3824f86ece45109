"""``python -m cctmpc_ros.cli``."""

import sys

from cctmpc_ros.cli.main import main

sys.exit(main())
