import collections
import os

import pytest

from fmado_dist.engine.store import page_cache
from fmado_dist.engine.store.storage import LocalStorage


@pytest.mark.skipif(not hasattr(os, "posix_fadvise"), reason="this system takes no such advice")
def test_only_a_long_stream_of_large_files_is_let_go(tmp_path, monkeypatch):
    advised = []
    advise = page_cache._advise_against_keeping
    monkeypatch.setattr(page_cache, "_recent", collections.deque())
    monkeypatch.setattr(page_cache, "_KEPT_BYTES", 2 * 2**20)
    monkeypatch.setattr(
        page_cache,
        "_advise_against_keeping",
        lambda path: advise(path) or advised.append(path.name),
    )
    storage = LocalStorage(tmp_path)
    content = os.urandom(2**20)
    for name in ("a", "b"):
        storage.write(name, content)
    storage.write("small", b"1")
    assert not advised
    storage.remove("a")
    storage.write("c", content)
    assert advised == ["c", "a"]
    assert storage.read("c") == content
