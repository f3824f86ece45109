"""Where the package's data and the user's cache are."""

import os
import re
from contextlib import suppress
from pathlib import Path

from cctmpc_ros.errors import CctmpcError, InputError


def data_folder() -> Path:
    """Return the folder that holds ``config``, ``msg`` and ``resource``.

    That is the checkout itself, or ``share/cctmpc_ros`` under a pip or colcon prefix.
    """
    package = Path(__file__).resolve().parent
    for folder in [
        package.parent,
        *(prefix / "share" / package.name for prefix in package.parents),
    ]:
        if (folder / "config" / "ball_plate.yaml").is_file():
            return folder
    raise CctmpcError(f"share/cctmpc_ros was not found above {package}; reinstall the package")


def version() -> str:
    """Return the package's version."""
    manifest = (data_folder() / "package.xml").read_text("utf-8")
    return re.findall(r"<version>(.*)</version>", manifest)[0]


def write_atomically(path: Path, text: str) -> None:
    """Write a text file so that a reader sees either all of it or what was there before."""
    partial = path.with_name(f".{path.name}.{os.getpid()}")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        with partial.open("w", encoding="utf-8") as file:
            file.write(text)
            file.flush()
            os.fsync(file.fileno())  # or a power cut may leave the new name on an empty file
        partial.replace(path)
    except OSError as error:
        with suppress(OSError):
            partial.unlink()
        raise InputError(f"{path}: cannot write: {error.strerror}") from None


def cache_folder() -> Path:
    """Return the folder for designed templates, which need not exist yet."""
    if chosen := os.environ.get("CCTMPC_CACHE"):
        return Path(chosen)
    return Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "cctmpc_ros"
