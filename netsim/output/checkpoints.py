"""A sweep's folder while it is being filled: one owner at a time, and whole files only."""

import contextlib
import json
import shutil
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from filelock import FileLock, Timeout

from netsim.errors import InputError
from netsim.output import files, folder
from netsim.results.result import Result

MANIFEST, LOCK = "sweep.json", ".lock"


class Checkpoints:
    def __init__(self, path: Path) -> None:
        self.path = path

    def _point(self, number: int) -> Path:
        return self.path / "points" / f"{number:05d}.npz"

    def read(self, number: int) -> bytes | None:
        return self._point(number).read_bytes() if self._point(number).is_file() else None

    def write(self, number: int, content: bytes) -> None:
        with files.whole_file(self._point(number)) as staging:
            staging.write_bytes(content)

    def finish(self, result: Result[Any], plots: str) -> None:
        """Add the tables and plots, the summary last. A finished folder is left as it is."""
        if not (self.path / "summary.json").exists():
            with files.staged(self.path, self.path) as staging:
                folder.write(result, staging, "csv", plots)
                shutil.rmtree(self.path / "inputs", ignore_errors=True)
                files.move_in(staging, self.path)


@contextlib.contextmanager
def claim(path: Path, manifest: dict[str, Any]) -> Iterator[Checkpoints]:
    """Begin the sweep that `manifest` describes in `path`, or go on with it."""
    manifest = json.loads(json.dumps(manifest))
    try:
        _check_same(path, manifest)
        path.mkdir(parents=True, exist_ok=True)
        with FileLock(path / LOCK, timeout=0):
            if not _check_same(path, manifest):
                with files.whole_file(path / MANIFEST) as staging:
                    staging.write_text(json.dumps(manifest, indent=1), "utf-8")
            (path / "points").mkdir(exist_ok=True)
            for left in [*path.glob(f"{files.PARTIAL}*"), *path.glob(f"points/{files.PARTIAL}*")]:
                shutil.rmtree(left) if left.is_dir() else left.unlink()
            yield Checkpoints(path)
    except Timeout:
        raise InputError(
            f"{path}: another netsim is working in this folder. Wait for it, or choose another."
        ) from None
    except OSError as error:
        raise files.cannot_write(path, error) from None


def _check_same(path: Path, manifest: dict[str, Any]) -> bool:
    """Whether the folder holds this very sweep. If it holds anything else, it is refused."""
    held = (
        [each.name for each in files.contents(path) if each.name != LOCK] if path.is_dir() else []
    )
    if MANIFEST not in held:
        if held or not path.is_dir():
            files.check_free(path)
        return False
    try:
        old = json.loads((path / MANIFEST).read_text("utf-8"))
        changed = [name for name in manifest if old.get(name) != manifest[name]]
    except (ValueError, AttributeError):
        changed = ["manifest"]
    if changed:
        raise InputError(
            f"{path}: this folder holds another sweep (its "
            f"{changed[0].replace('_', ' ')} changed), "
            "and results are never mixed. Choose a new folder."
        )
    return True
