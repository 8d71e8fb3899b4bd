"""Opening users' files: writes that are all or nothing, and errors that say what to do.

A file is first written as a *draft* in the same folder, such as `.run.ckpt.1f3a9c0e.tmp` for
`run.ckpt`, and is renamed once it is whole. A crash can leave a draft, but never half a file.
"""

import contextlib
import errno
import glob
import os
import secrets
import shutil
import stat
import sys
from collections.abc import Iterator
from pathlib import Path
from typing import BinaryIO

from vr_mccfr.runtime import memory

PathLike = str | os.PathLike[str]

_TAG_DIGITS = 8  # the random hexadecimal digits that tell the drafts of one file apart
_MOST_NAME_CHARACTERS = 100  # of a file's name in its draft's, since systems limit a name's length


def expanded(path: PathLike) -> Path:
    """Returns the path with `~` replaced as a shell would replace it."""
    return Path(os.path.expanduser(path))


def make_folder(path: Path) -> None:
    """Makes a folder and its parents, unless they exist."""
    try:
        path.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise type(error)(
            error.errno, f"Cannot make the folder {path}: {error.strerror}. Name a writable one."
        ) from None


def write_text(path: PathLike, text: str) -> None:
    """Writes text as UTF-8, all or nothing."""
    with replacing(path, tidy=False) as stream:
        stream.write(text.encode())


@contextlib.contextmanager
def replacing(path: PathLike, tidy: bool = True) -> Iterator[BinaryIO]:
    """Writes beside the file, flushes to the disk, and only then takes the file's place.

    With `tidy`, it first removes any draft of this file that a killed process has left behind.
    """
    with _draft(path) as (target, draft, stream):
        if tidy:
            _remove_dead_drafts(target)
        yield stream
        stream.flush()
        os.fsync(stream.fileno())
        if sys.platform == "win32":  # It cannot rename an open file. Elsewhere the lock must last.
            stream.close()
        if target.exists():
            draft.chmod(stat.S_IMODE(target.stat().st_mode))
        draft.replace(target)
    with contextlib.suppress(OSError):  # Not every system can flush a folder.
        folder = os.open(target.parent, os.O_RDONLY)
        try:
            os.fsync(folder)
        finally:
            os.close(folder)


def check_writable(path: PathLike, size: int = 0) -> None:
    """Fails now if `replacing` would fail later for so many bytes, and leaves nothing behind."""
    with _draft(path) as (target, _, stream):
        _remove_dead_drafts(target)
        check_room(stream, size)


def check_room(stream: BinaryIO, size: int) -> None:
    """Raises `OSError` if the stream is a file whose disk has no room for so many more bytes."""
    name = getattr(stream, "name", None)
    if isinstance(name, str):
        disk = shutil.disk_usage(Path(name).parent)
        if disk.total and disk.free < size:  # Some network disks report no size at all.
            need = f"It needs {memory.shown(size)}, and the disk has {memory.shown(disk.free)} free"
            raise OSError(errno.ENOSPC, need)


def _remove_dead_drafts(target: Path) -> None:
    """Removes the drafts of a file that no process is still writing.

    A writer locks its draft before the first byte, and the lock ends with its process. So a draft
    is dead if it is not empty and can be locked.
    """
    any_tag = "[0-9a-f]" * _TAG_DIGITS
    for draft in target.parent.glob(f"{glob.escape(_draft_prefix(target))}{any_tag}.tmp"):
        with contextlib.suppress(OSError):
            with open(draft, "rb+") as stream:
                if draft.stat().st_size == 0:
                    continue
                _lock(stream)
            draft.unlink()  # Windows refuses this while the writer has the file open.


def _lock(stream: BinaryIO) -> None:
    """Raises `OSError` if another stream holds the file's lock, or the disk has no locks."""
    if sys.platform != "win32":
        import fcntl  # noqa: PLC0415 - Windows has none.

        fcntl.flock(stream, fcntl.LOCK_EX | fcntl.LOCK_NB)


def _draft_prefix(target: Path) -> str:
    return f".{target.name[:_MOST_NAME_CHARACTERS]}."


@contextlib.contextmanager
def _draft(path: PathLike) -> Iterator[tuple[Path, Path, BinaryIO]]:
    """Opens a new draft, and removes it at the end unless it has been renamed.

    Yields the file's path with its links followed, the draft's path, and the draft's stream.
    """
    target = Path(os.path.realpath(expanded(path)))
    tag = secrets.token_hex(_TAG_DIGITS // 2)  # A byte has two digits.
    draft = target.with_name(f"{_draft_prefix(target)}{tag}.tmp")
    try:
        if target.exists() and not target.is_file():
            raise OSError(errno.EINVAL, "It is not a regular file")
        with open(os.fspath(draft), "xb") as stream:
            with contextlib.suppress(OSError):
                _lock(stream)
            yield target, draft, stream
    except OSError as error:
        raise type(error)(
            error.errno,
            f"Cannot write {path}: {error.strerror or error}. Any earlier file there is untouched. "
            "Name a file in an existing, writable folder with free space.",
        ) from None
    finally:
        with contextlib.suppress(OSError):
            draft.unlink()


def reading(path: PathLike, kind: str) -> BinaryIO:
    """Opens a file for binary reading. `kind` names it in the error if it does not exist."""
    source = expanded(path)
    if not source.is_file():
        raise FileNotFoundError(f"There is no {kind} at {path}. Check the path.")
    return source.open("rb")
