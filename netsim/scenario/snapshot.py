"""An input file as it was when a scenario was loaded.

Readers, variants and result folders all use the one copy, so they agree whatever becomes of the
file. The copy is on disk, since a log may be larger than memory.
"""

import contextlib
import hashlib
import io
import os
import shutil
import tempfile
import weakref
from collections.abc import Iterator
from pathlib import Path
from typing import Any, BinaryIO

from netsim import limits
from netsim.errors import InputError
from netsim.readers import text

_CARRIED_BYTES = 1 << 20  # a pickle holds a file up to this size, and only the digest of a larger


class Snapshot:
    def __init__(self, path: Path) -> None:
        text.check_file(path, limits.TABLE_BYTES)
        self.path = path
        self._content: bytes | None = None
        with path.open("rb") as file:
            self._copy, self.digest = self._keep(file)
        self._own = True

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Snapshot) and (self.path, self.digest) == (
            other.path,
            other.digest,
        )

    def __hash__(self) -> int:
        return hash(self.digest)

    def __getstate__(self) -> dict[str, Any]:
        state = vars(self) | {"_own": False}
        with contextlib.suppress(OSError):
            if self._copy.stat().st_size <= _CARRIED_BYTES:
                state["_content"] = self._copy.read_bytes()
        return state

    @property
    def copy(self) -> Path:
        """A file of these bytes. After a pickle, or a purge of temporary files, it is made anew."""
        if self._own and self._copy.exists():
            return self._copy
        for place in (self._content, self._copy, self.path):
            if isinstance(place, bytes) or (
                place and os.access(place, os.R_OK) and place.is_file()
            ):
                with io.BytesIO(place) if isinstance(place, bytes) else place.open("rb") as file:
                    copy, digest = self._keep(file)
                if digest == self.digest:
                    self._copy, self._own = copy, True
                    return copy
        raise InputError(
            f"{self.path}: it has changed or gone since the scenario was loaded, and no copy is "
            "left. Restore it, or load the scenario again."
        )

    @contextlib.contextmanager
    def reading(self, notes: list[str]) -> Iterator[Path]:
        """Yield the copy. Errors, and the `notes` added meanwhile, name the user's own file."""
        copy, first = self.copy, len(notes)
        try:
            yield copy
        except InputError as error:
            raise InputError(str(error).replace(str(copy), str(self.path))) from None
        notes[first:] = [note.replace(str(copy), str(self.path)) for note in notes[first:]]

    def _keep(self, file: BinaryIO) -> tuple[Path, str]:
        digest = hashlib.sha256()
        try:
            folder = tempfile.mkdtemp(prefix="netsim-input-")
            weakref.finalize(self, _remove, folder, os.getpid())
            copy = Path(folder, self.path.name)  # readers go by the name's ending
            with copy.open("wb") as kept:
                while block := file.read(1 << 20):
                    digest.update(block)
                    kept.write(block)
        except OSError as error:
            raise InputError(
                f"{self.path}: cannot be copied to the temporary folder: {error.strerror}. "
                "Free some space, or set TMPDIR to another folder."
            ) from None
        return copy, digest.hexdigest()


def _remove(folder: str, owner: int) -> None:
    if os.getpid() == owner:  # a forked worker leaves it to its parent
        shutil.rmtree(folder, ignore_errors=True)
