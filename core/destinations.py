"""What may be written over: only a file of the same kind, just as wearlab wrote it.

A stored file says its kind and has a checksum. Figures, pages and archives get a seal, which is a checksum
in a place that their readers pass over. It is of the whole file, so a figure that was edited, or a paper that
includes one, is the user's.
"""

import re
import zlib
from collections.abc import Callable, Iterable
from contextlib import suppress
from pathlib import Path

from wearlab.core import size_limits
from wearlab.core.errors import WearlabError
from wearlab.core.files import PathLike, check_writable, read_bytes, replacing

FORCE = "give --force (in Python, force=True)"
_SEAL = re.compile(rb"wearlab seal [0-9a-f]{8}")


def check_destination(path: PathLike, kind: str, is_own: Callable[[Path], object], force: bool) -> None:
    """Refuse a file that holds anything but wearlab's own `kind`. An empty one holds nothing to lose."""
    check_writable(path)
    target = Path(path)
    if force or not target.exists() or not target.stat().st_size:
        return
    with suppress(WearlabError, OSError):
        if is_own(target):
            return
    raise WearlabError(
        f"{path} exists, and is not a {kind} as wearlab wrote it. Write to another place, or {FORCE} to "
        "replace it."
    )


def _png_text(text: bytes) -> bytes:
    chunk = b"tEXtComment\0" + text
    return (len(chunk) - 4).to_bytes(4) + chunk + zlib.crc32(chunk).to_bytes(4)


def _markup_comment(text: bytes) -> bytes:
    return b"<!-- %b -->\n" % text


# By ending: what closes such a file, and how a remark is written just before that. Others get it at the end.
_REMARKS: dict[str, tuple[bytes, Callable[[bytes], bytes]]] = {
    ".png": (b"\0\0\0\0IEND", _png_text),
    ".pdf": (b"startxref", lambda text: b"%% %b\n" % text),
    ".svg": (b"</svg>", _markup_comment),
    ".html": (b"</html>", _markup_comment),
    ".drn": (b"", lambda text: b"// %b\n" % text),
    ".pomdp": (b"", lambda text: b"# %b\n" % text),
}


def _remark_in(path: PathLike) -> tuple[bytes, Callable[[bytes], bytes]]:
    return _REMARKS.get(Path(path).suffix.lower(), (b"", bytes))


def _sealed(content: bytes, path: PathLike) -> bytes:
    """The content with its seal, for a file of this name."""
    closing, remark = _remark_in(path)
    place = content.rfind(closing)
    return content[:place] + remark(b"wearlab seal %08x" % zlib.crc32(content)) + content[place:]


def write_sealed(path: PathLike, content: bytes) -> None:
    with replacing(path) as file:
        file.write(_sealed(content, path))


def write_sealed_lines(path: PathLike, lines: Iterable[str]) -> None:
    """For a long text, whose seal comes at its end."""
    checksum, (_, remark) = 0, _remark_in(path)
    with replacing(path) as file:
        for line in map(str.encode, lines):
            checksum = zlib.crc32(line, checksum)
            file.write(line)
        file.write(remark(b"wearlab seal %08x" % checksum))


def is_sealed(path: Path) -> bool:
    content, (_, remark) = read_bytes(path, size_limits.POLICY_BYTES), _remark_in(path)
    seals = _SEAL.findall(content)
    return bool(seals) and _sealed(content.replace(remark(seals[-1]), b""), path) == content
