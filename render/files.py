"""Writes a file whole or not at all, and changes nothing about it but its content."""

import os
import re
import sys
from contextlib import suppress
from pathlib import Path

from sojourn.dsl.diagnostics import SojournError

PathName = str | os.PathLike[str]

_MOST_LINKS = 40
"""Linux follows no longer chain."""


def check_writable(path: PathName) -> None:
    """Fail before long work, and not after it."""
    try:
        target = Path(os.path.realpath(path))
        if target.is_dir():
            raise _refusal(path, "it is a folder; name a file in it")
        if (descriptor := _descriptor(path)) is not None:
            os.write(descriptor, b"")
        elif not os.path.exists(path) and not target.parent.is_dir():
            raise _refusal(path, "its folder does not exist; create it first")
        elif not os.access(path if os.path.exists(path) else target.parent, os.W_OK):
            raise _refusal(path, "permission denied; choose another place")
    except (OSError, ValueError) as error:
        raise _refusal(path, getattr(error, "strerror", None) or str(error)) from None


def is_stream(path: PathName) -> bool:
    """A pipe, a device, or something already open such as /dev/stdout: it is only added to."""
    return _open_file(path) is not None or (os.path.exists(path) and not os.path.isfile(path))


def write_file(path: PathName, content: str | bytes) -> None:
    """An older file stays as it is until the new one is complete."""
    check_writable(path)
    data = content.encode(errors="replace") if isinstance(content, str) else content
    try:
        if not is_stream(path):
            _store(Path(os.path.realpath(path)), data)
            return
        for earlier in (sys.stdout, sys.stderr):
            with suppress(AttributeError, OSError, ValueError):
                earlier.flush()
        # Opened anew, a descriptor would lose its place in the file.
        own = _descriptor(path)
        with open(path, "ab") if own is None else open(own, "wb", closefd=False) as stream:
            stream.write(data)
    except OSError as error:
        raise _refusal(path, error.strerror or str(error)) from None


def _open_file(path: PathName) -> re.Match[str] | None:
    """The process and the descriptor that a name leads to, if it does."""
    with suppress(OSError, ValueError):
        for _ in range(_MOST_LINKS):
            folder, name = os.path.split(path)
            path = os.path.join(os.path.realpath(folder), name)
            if found := re.fullmatch(r"(/dev|/proc/\d+)(?:/task/\d+)?/fd/(\d{1,9})", path):
                return found
            path = os.path.join(folder, os.readlink(path))
    return None


def _descriptor(path: PathName) -> int | None:
    found = _open_file(path)
    return int(found[2]) if found and found[1] in ("/dev", os.path.realpath("/proc/self")) else None


def _store(target: Path, data: bytes) -> None:
    """A draft takes the place of the file in one step, or else outlasts a crash in rewriting it."""
    draft = target.with_name(f".{os.urandom(6).hex()}.part")
    try:
        if not target.exists():
            draft.write_bytes(data)
            draft.replace(target)
            return
        if os.access(target.parent, os.W_OK):
            draft.touch(0o600)
            draft.write_bytes(data)
        if not _replaced(target, draft):
            _overwrite(target, data)
    finally:
        with suppress(OSError):
            draft.unlink()


def _replaced(target: Path, draft: Path) -> bool:
    """Only if it makes no difference to the owner, the rights, the links and the attributes."""

    def identity(file: Path) -> tuple[object, ...]:
        status = file.stat()
        attributes = {name: os.getxattr(file, name) for name in os.listxattr(file)}
        return status.st_uid, status.st_gid, status.st_mode, status.st_nlink, attributes

    # Only Linux shows the attributes, and a file that is mounted by itself cannot be replaced.
    with suppress(AttributeError, OSError):
        draft.chmod(target.stat().st_mode)
        if identity(draft) == identity(target):
            draft.replace(target)
            return True
    return False


def _overwrite(target: Path, data: bytes) -> None:
    """The file is cut only at the end, so after a failure there is room for the old content."""

    def put(content: bytes) -> None:
        with target.open("r+b") as stream:
            stream.write(content)
            stream.truncate()

    old = target.read_bytes()
    try:
        put(data)
    except BaseException:
        put(old)
        raise


def _refusal(path: PathName, reason: str) -> SojournError:
    return SojournError(f"cannot write {os.fspath(path)}: {reason}")
