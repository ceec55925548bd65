"""Reading with clear errors, and writing that leaves either the old file or the whole new one."""

import hashlib
import json
import math
import uuid
from collections.abc import Iterable
from pathlib import Path
from typing import Any

from bids_dcm.errors import InputError

_HASHED_WHOLE = 32_000_000  # bytes
_END = 2**16  # bytes
_DIGEST_LENGTH = 20


def require_file(path: Path) -> None:
    """Refuse a path that is not a file, and say why."""
    if path.is_symlink() and not path.exists():
        raise InputError(f"{path} is a link to nothing. In a DataLad data set, run `datalad get`.")
    if not path.is_file():
        raise InputError(f"{path} is not a file that exists. Check the path.")


def read_bytes(path: Path) -> bytes:
    """Read a user's file."""
    require_file(path)
    try:
        return path.read_bytes()
    except OSError as error:
        raise InputError(
            f"{path} cannot be read ({error.strerror}). Check its permissions."
        ) from error


def read_json(path: Path) -> dict[str, Any]:
    """Read a JSON object, in any Unicode encoding."""
    content = read_bytes(path)
    try:
        value = json.loads(content)
    except (ValueError, RecursionError) as error:
        raise InputError(
            f"{path} is not valid JSON ({error}). Mend it or write it again."
        ) from error
    if not isinstance(value, dict):
        raise InputError(f"{path} must hold a JSON object, in braces.")
    return value


def write_bytes(path: Path, content: bytes, rest: Iterable[bytes] = ()) -> None:
    """Write ``content`` and any ``rest`` beside ``path`` under a hidden name, then rename."""
    path.parent.mkdir(parents=True, exist_ok=True)
    draft = path.with_name(f".{uuid.uuid4().hex}.part")
    try:
        draft.write_bytes(content)
        for part in rest:
            with draft.open("ab") as file:
                file.write(part)
        draft.replace(path)
    except OSError as error:
        raise OSError(error.errno, error.strerror, str(path)) from error
    finally:
        draft.unlink(missing_ok=True)


def refresh(path: Path, content: bytes) -> None:
    """Write a file that every call shares, unless it has this content already."""
    if not path.is_file() or path.read_bytes() != content:
        write_bytes(path, content)


def json_bytes(value: Any) -> bytes:
    """Encode as strict JSON."""
    return (json.dumps(plain(value), indent=2, ensure_ascii=False) + "\n").encode(errors="replace")


def plain(value: Any) -> Any:
    """Return a value as JSON will give it back. NaN becomes null, and infinity "inf"."""
    if isinstance(value, dict):
        return {str(key): plain(item) for key, item in value.items()}
    if hasattr(value, "tolist"):  # NumPy's arrays and numbers
        value = value.tolist()
    if isinstance(value, list | tuple):
        return [plain(item) for item in value]
    if isinstance(value, float) and not math.isfinite(value):
        return None if math.isnan(value) else str(value)
    return str(value) if isinstance(value, Path) else value


def digest(value: Any) -> str:
    """A short hash of bytes, or of anything that JSON can hold."""
    if not isinstance(value, bytes):
        value = json.dumps(plain(value), sort_keys=True).encode()
    return hashlib.sha256(value).hexdigest()[:_DIGEST_LENGTH]


def content_digest(path: Path) -> str:
    """Return the ``digest`` of a file's bytes, without holding them all."""
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()[:_DIGEST_LENGTH]


def file_digest(path: Path) -> str:
    """Identify an input by its content, or a large image by its size and time of change."""
    require_file(path)
    status = path.stat()
    if status.st_size > _HASHED_WHOLE:
        return digest([status.st_size, status.st_mtime_ns])
    return digest(read_bytes(path))


def sampled_digest(path: Path) -> str:
    """Identify a file wherever it is copied: by its content or, if large, its size and two ends."""
    size = path.stat().st_size
    if size <= _HASHED_WHOLE:
        return content_digest(path)
    with path.open("rb") as file:
        start = file.read(_END)
        file.seek(size - _END)
        return digest(start + file.read() + str(size).encode())
