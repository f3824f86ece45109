"""Size limits, set well above real use so that a slip of the hand is refused at once."""

from cctmpc_ros.errors import InputError

MAX_FILE_BYTES = 4 * 2**20
MAX_LOG_BYTES = 512 * 2**20
MAX_LOG_ROWS = 2_000_000
MAX_FITTED = 200
MAX_STATES = 32
MAX_INPUTS = 16
MAX_PENDING = 32
MAX_PLANNED_STATES = 96
MAX_MODELS = 256
MAX_FACETS = 256
MAX_VERTICES = 4096
MAX_HORIZON = 200
MAX_PERIOD = 5000
MAX_LOOKAHEAD = 1000
MAX_SAMPLES = 100_000
MAX_ROWS = 10_000_000
MAX_MAGNITUDE = 1e12


def check_limit(what: str, count: float, limit: int) -> None:
    """Raise `InputError` if ``count`` is past ``limit``."""
    if count > limit:
        raise InputError(f"too many {what}: {count:,.0f}, where the limit is {limit:,}")
