import threading
import time
from concurrent.futures import ThreadPoolExecutor
from types import SimpleNamespace

import pytest

import fmado_dist as fm
from fmado_dist.engine.store import claim as claims
from fmado_dist.engine.store.storage import LocalStorage


@pytest.fixture
def storage(tmp_path, monkeypatch):
    monkeypatch.setattr(claims, "HEARTBEAT_SECONDS", 0.05)
    return LocalStorage(tmp_path)


def test_a_beating_claim_from_another_machine_stands(storage, monkeypatch):
    with claims.claim(storage):
        monkeypatch.setattr(claims, "_machine", lambda: "elsewhere")
        with pytest.raises(fm.StoreError, match="another run"), claims.claim(storage):
            pass


def test_a_silent_claim_is_taken_over_and_its_workers_are_fenced(storage, monkeypatch):
    monkeypatch.setattr(claims, "SILENCE_SECONDS", 0.1)
    old = f"{claims.RUNS}/1-old"
    storage.write(old, b'{"machine": "elsewhere", "pid": 1, "started": 0, "beat": 4}')
    claims.Fence(storage, old).check()
    with claims.claim(storage), pytest.raises(fm.RunError, match="took the store over"):
        claims.Fence(storage, old).check()


def test_a_copied_claim_does_not_hold_the_copy(storage, tmp_path_factory, monkeypatch):
    monkeypatch.setattr(claims, "SILENCE_SECONDS", 0.2)
    copy = LocalStorage(tmp_path_factory.mktemp("copy"))
    with claims.claim(storage) as key:
        copy.write(key, storage.read(key))
        with claims.claim(copy):
            assert copy.size(key) is None
        claims.Fence(storage, key).check()


def test_runs_that_start_together_never_overlap(storage):
    start = threading.Barrier(4)
    holders = []
    most = []

    def contend(_):
        start.wait()
        try:
            with claims.claim(storage) as key:
                holders.append(key)
                time.sleep(0.05)
                most.append(len(holders))
                holders.remove(key)
        except fm.StoreError as error:
            assert "another run" in str(error)

    with ThreadPoolExecutor(4) as pool:
        list(pool.map(contend, range(4)))
    assert max(most) == 1


def test_a_run_between_two_others_withdraws_without_waiting(storage, monkeypatch):
    with claims.claim(storage) as key:
        live = storage.read(key)
    earlier, own, later = (f"{claims.RUNS}/{number}-run" for number in (1, 2, 3))
    for other in (earlier, later):
        storage.write(other, live)
    waits = []
    monkeypatch.setattr(claims, "_claims", lambda storage: [later, own, earlier])
    monkeypatch.setattr(claims, "time", SimpleNamespace(sleep=waits.append))
    with pytest.raises(fm.StoreError, match="another run"):
        claims._make_way(storage, own)
    assert not waits
