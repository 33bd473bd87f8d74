"""Write files and folders whole or not at all, and never over a user's own."""

import contextlib
import os
import shutil
import uuid
from collections.abc import Iterator
from pathlib import Path

from netsim.errors import InputError

PARTIAL = ".netsim-partial-"  # the start of a name that is still being written


def contents(folder: Path) -> list[Path]:
    return sorted(path for path in folder.iterdir() if not path.name.startswith(PARTIAL))


def check_free(folder: Path) -> None:
    """Refuse, before any work is done, a folder that results could not be written to."""
    try:
        if folder.is_dir() and (held := contents(folder)):
            example = min(held, key=lambda path: path.name.startswith("."))
            raise InputError(
                f"{folder}: this folder already holds {example.name!r}, and nothing is ever "
                "overwritten. Choose a new or empty folder."
            )
        nearest = next(p for p in (folder, *folder.absolute().parents) if os.path.lexists(p))
        if not nearest.is_dir():
            raise InputError(f"{nearest}: this is not a folder. Choose a new or empty folder.")
        probe = nearest / _partial_name()
        probe.mkdir()
        probe.rmdir()
    except OSError as error:
        raise cannot_write(folder, error) from None


def cannot_write(path: Path, error: OSError) -> InputError:
    return InputError(
        f"{path}: cannot be written: {error.strerror or error}. "
        "Free some space or choose another place."
    )


def _partial_name() -> str:
    return PARTIAL + uuid.uuid4().hex[:12]


def _flush(path: Path) -> None:
    with path.open("r+b") as file:
        os.fsync(file.fileno())


@contextlib.contextmanager
def staged(folder: Path, beside: Path) -> Iterator[Path]:
    """Yield a scratch folder in `beside`, for files that are meant for `folder`."""
    staging = beside / _partial_name()
    try:
        staging.mkdir(parents=True)
        yield staging
    except OSError as error:
        raise cannot_write(folder, error) from None
    finally:
        shutil.rmtree(staging, ignore_errors=True)


def move_in(staging: Path, folder: Path) -> None:
    """A folder that exists is kept, since a shell may be in it. Its summary then comes last."""
    for path in staging.rglob("*"):
        if path.is_file():
            _flush(path)
    if not folder.is_dir():
        staging.rename(folder)
        return
    for path in sorted(staging.iterdir(), key=lambda path: path.name == "summary.json"):
        path.replace(folder / path.name)


@contextlib.contextmanager
def new_folder(folder: Path) -> Iterator[Path]:
    """Yield a scratch folder, which becomes `folder` only if the block succeeds."""
    check_free(folder)
    with staged(folder, folder if folder.is_dir() else folder.absolute().parent) as staging:
        yield staging
        check_free(folder)
        move_in(staging, folder)


@contextlib.contextmanager
def whole_file(path: Path) -> Iterator[Path]:
    """Yield a path to write, which takes the place of `path` in one step."""
    staging = path.with_name(_partial_name() + path.suffix)
    try:
        yield staging
        _flush(staging)
        staging.replace(path)
    except OSError as error:
        raise cannot_write(path, error) from None
    finally:
        with contextlib.suppress(OSError):
            staging.unlink()


def write_new(path: Path, content: bytes, flag: str) -> None:
    """Write a file, unless another is there."""
    if not os.path.lexists(path):
        with whole_file(path) as staging:
            staging.write_bytes(content)
    elif not path.is_file() or path.read_bytes() != content:
        raise InputError(
            f"{path}: this exists and differs, and is not overwritten. Give {flag} another file."
        )
