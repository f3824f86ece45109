"""Parameters and bounds from logs."""

from cctmpc_ros.identification.checking import check_logs
from cctmpc_ros.identification.csv_log import read_csv_log
from cctmpc_ros.identification.identify import Identification, identify
from cctmpc_ros.identification.log import Log, Series

__all__ = ["Identification", "Log", "Series", "check_logs", "identify", "read_csv_log"]
