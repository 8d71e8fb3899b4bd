"""Opening users' files: writes that are all or nothing, and errors that say what to do."""

import contextlib
import errno
import os
import secrets
import stat
from collections.abc import Iterator
from pathlib import Path
from typing import BinaryIO

PathLike = str | os.PathLike[str]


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
    with replacing(path) as stream:
        stream.write(text.encode())


@contextlib.contextmanager
def replacing(path: PathLike) -> Iterator[BinaryIO]:
    """Writes beside the file, flushes to the disk, and only then takes the file's place."""
    with _draft(path) as (target, draft, stream):
        yield stream
        stream.flush()
        os.fsync(stream.fileno())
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


def check_writable(path: PathLike) -> None:
    """Fails now if `replacing` would fail later, and leaves nothing behind."""
    with _draft(path):
        pass


@contextlib.contextmanager
def _draft(path: PathLike) -> Iterator[tuple[Path, Path, BinaryIO]]:
    target = Path(os.path.realpath(expanded(path)))
    draft = target.with_name(f".{target.name[:100]}.{secrets.token_hex(4)}.tmp")
    try:
        if target.exists() and not target.is_file():
            raise OSError(errno.EINVAL, "It is not a regular file")
        with open(draft, "xb") as stream:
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
