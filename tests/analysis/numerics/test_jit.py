import errno

import numba
import pytest
from numba.core import caching

from analysis.numerics import jit


def _double(x):
    return 2 * x


@pytest.fixture
def fresh(tmp_path, monkeypatch):
    """Makes the kernel anew, as the next process would, on one cache folder."""
    monkeypatch.setattr(numba.config, "CACHE_DIR", str(tmp_path))
    monkeypatch.setattr(jit, "_fingerprint", lambda package: "0")

    def make():
        _double.__qualname__ = "_double"
        return jit.kernel(_double)

    return make


@pytest.mark.parametrize("suffix", ["nbc", "nbi"])
@pytest.mark.parametrize(
    "damage", [lambda b: b"", lambda b: b[:100], lambda b: b[:150] + bytes(200) + b[350:]]
)
def test_a_damaged_cache_is_compiled_again_and_mended(fresh, tmp_path, suffix, damage):
    fresh()(1)
    (path,) = tmp_path.rglob(f"*.{suffix}")
    path.write_bytes(damage(path.read_bytes()))
    for hits in (0, 1):
        kernel = fresh()
        assert kernel(21) == 42
        assert sum(kernel.stats.cache_hits.values()) == hits


def test_a_full_disk_neither_stops_a_kernel_nor_leaves_it_other_code(fresh, tmp_path, monkeypatch):
    def full(*_):
        raise OSError(errno.ENOSPC, "No space left on device")

    fresh()(1)
    next(tmp_path.rglob("*.nbi")).unlink()  # so the next entry takes the first one's file name
    monkeypatch.setattr(caching.IndexDataCacheFile, "_save_data", full)
    assert [fresh()(0.25), fresh()(0.25)] == [0.5, 0.5]
