"""Reading text as people save it."""

import codecs
import re
from pathlib import Path

from cctmpc_ros.errors import InputError
from cctmpc_ros.limits import MAX_FILE_BYTES

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
# A typeset minus, spaces that do not break, and marks that do not show.
_TYPESET = {0x2212: "-", 0xA0: " ", 0x202F: " ", 0xFEFF: None, 0x200B: None, 0x1A: None}
_NUMBER = re.compile(r"[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?", re.ASCII)


def read_text(path: Path, max_bytes: int = MAX_FILE_BYTES) -> str:
    """Return a file's text with plain line ends, from UTF-8, UTF-16, UTF-32 or Windows-1252.

    A code page can only change names and comments, so guessing one changes no number.
    """
    try:
        if path.exists() and not path.is_file():
            raise ValueError("expected a file, got a folder or a device")
        if path.stat().st_size > max_bytes:
            raise ValueError(f"larger than the limit of {max_bytes // 2**20} MiB")
        data = path.read_bytes()
    except (OSError, ValueError) as error:
        raise InputError(f"{path}: {getattr(error, 'strerror', None) or error}") from None
    encoding = next((name for mark, name in _MARKS if data.startswith(mark)), "utf-8")
    if encoding == "utf-8" and 0 in data[:2]:
        encoding = "utf-16-be" if data[0] == 0 else "utf-16-le"
    try:
        text = data.decode(encoding)
    except UnicodeDecodeError:
        text = data.decode("cp1252", errors="replace")
    if "\0" in text:
        raise InputError(f"{path}: expected text, got binary data; save a spreadsheet as CSV")
    return text.translate(_TYPESET).replace("\r\n", "\n").replace("\r", "\n")


def user_path(folder: Path, name: object) -> Path:
    """Return the file that a scenario in ``folder`` names, perhaps as Windows spells it."""
    return folder / Path(str(name).replace("\\", "/")).expanduser()


def parse_number(text: str) -> float | None:
    """Return the value of a decimal number such as ``8e-5``, or None for anything else."""
    return float(text) if _NUMBER.fullmatch(text) else None
