"""Reading text as people save it, and writing files so that none is left half written."""

import json
import os
import re
import uuid
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import IO, Any

from wearlab.core.errors import WearlabError

PathLike = str | os.PathLike[str]

# Keys and numbers are ASCII, which all Windows code pages share, so one of them can stand for all.
_ENCODINGS = ("utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252")
# Spaces that do not break, and marks that show as nothing.
_INVISIBLE = str.maketrans("\xa0\u202f", "  ", "\u200b\ufeff\x1a")


def read_bytes(path: PathLike, limit: int, error: type[WearlabError] = WearlabError) -> bytes:
    try:
        with open(path, "rb") as file:
            data = b"" if os.fstat(file.fileno()).st_size > limit else file.read(limit + 1)
            if max(len(data), os.fstat(file.fileno()).st_size) > limit:
                raise error(f"{path} is larger than the limit of {limit // 10**6} MB; reduce its size.")
            return data
    except OSError as cause:
        raise error(f"Cannot read {path}: {cause.strerror}. Check the path.") from None


def plain_text(text: str) -> str:
    """With plain line ends and plain spaces."""
    return re.sub(r"\r\r?\n|\r", "\n", text).translate(_INVISIBLE)


def decode(data: bytes) -> str:
    import chardet

    found = chardet.detect(data, include_encodings=_ENCODINGS, max_bytes=len(data) + 1)
    return plain_text(data.decode(found["encoding"] or "utf-8", errors="replace"))


def check_writable(path: PathLike) -> None:
    """Refuse a destination before the work whose result it is to hold."""
    target = Path(path)
    if target.exists() and not target.is_file():
        raise WearlabError(f"Cannot write {path}: it is not a plain file. Name a file.")
    if not target.parent.is_dir() or not os.access(target.parent, os.W_OK):
        raise WearlabError(f"Cannot write {path}: its folder is missing or read-only. Choose another place.")


@contextmanager
def replacing(path: PathLike) -> Iterator[IO[bytes]]:
    """A file that takes the place of `path` once it is whole."""
    check_writable(path)
    target = Path(path).resolve()
    draft = target.with_name(f".{uuid.uuid4().hex}.part")
    try:
        with open(draft, "xb") as file:
            yield file
            file.flush()
            os.fsync(file.fileno())
        os.replace(draft, target)
    except OSError as cause:
        raise WearlabError(f"Cannot write {path}: {cause.strerror}. Choose another place.") from None
    finally:
        draft.unlink(missing_ok=True)


def write_text(path: PathLike, text: str) -> None:
    with replacing(path) as file:
        file.write(text.encode(errors="replace"))


def as_text_cell(value: Any) -> Any:
    """Text that a spreadsheet would run as a formula gets a leading apostrophe."""
    is_formula = isinstance(value, str) and value.lstrip().startswith(("=", "+", "-", "@"))
    return f"'{value}" if is_formula else value


def write_csv(path: PathLike, text: str) -> None:
    """Excel reads UTF-8 only after a byte-order mark. Plain ASCII gets none, as some programs keep it."""
    write_text(path, text if text.isascii() else f"\ufeff{text}")


def _checksum(content: dict[str, Any]) -> int:
    return zlib.crc32(json.dumps({**content, "checksum": None}, sort_keys=True).encode())


def write_stored(path: PathLike, kind: str, version: int, content: dict[str, Any]) -> None:
    """Write JSON that says what it is, and whose damage can be told."""
    content = {"wearlab": kind, "format": version, **content}
    write_text(
        path, json.dumps({**content, "checksum": _checksum(content)}, indent=1, allow_nan=False) + "\n"
    )


def read_stored(path: PathLike, kind: str, newest: int, limit: int, error: type[WearlabError]) -> Any:
    """The content of a file from `write_stored`, once its kind, format and checksum have been checked."""
    data, mend = read_bytes(path, limit, error), "Restore it, or delete it and make it again."
    try:
        content = json.loads(data)
    except (ValueError, RecursionError):
        content = None
    if (
        not isinstance(content, dict)
        or content.get("wearlab") != kind
        or type(content.get("format")) is not int
    ):
        raise error(f"{path} is damaged, or is not a wearlab {kind} file. {mend}")
    if not 1 <= content["format"] <= newest:
        raise error(f"{path} has format {content['format']}; this wearlab reads up to {newest}. Upgrade it.")
    if content.get("checksum") != _checksum(content):
        raise error(f"{path} is damaged or was edited: its checksum does not match. {mend}")
    return {key: value for key, value in content.items() if key not in ("wearlab", "format", "checksum")}
