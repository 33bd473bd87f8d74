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
            raise InputError(
                f"{folder}: this folder already holds {held[0].name!r}, and nothing is ever "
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
        f"{path}: cannot be written: {error.strerror or error}. Free some space or choose another place."
    )


def _partial_name() -> str:
    return PARTIAL + uuid.uuid4().hex[:12]


def _flush(path: Path) -> None:
    with path.open("r+b") as file:
        os.fsync(file.fileno())


@contextlib.contextmanager
def new_folder(folder: Path, last: str = "summary.json") -> Iterator[Path]:
    """Yield a staging folder, which becomes `folder` only if the block succeeds.

    An empty folder that exists is kept, since a shell may be in it: the files are moved in, `last`
    at the end.
    """
    check_free(folder)
    existed = folder.is_dir()
    staging = (folder if existed else folder.absolute().parent) / _partial_name()
    try:
        staging.mkdir(parents=True)
        yield staging
        for path in staging.rglob("*"):
            if path.is_file():
                _flush(path)
        check_free(folder)
        if existed:
            for path in sorted(staging.iterdir(), key=lambda path: path.name == last):
                path.rename(folder / path.name)
        else:
            staging.rename(folder)
    except OSError as error:
        raise cannot_write(folder, error) from None
    finally:
        shutil.rmtree(staging, ignore_errors=True)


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
