"""The job database is a stored format. fixtures/ has one of each version, and none of those may ever be edited."""

import asyncio
import contextlib
import sqlite3
import time
from pathlib import Path

import pytest
from certify_api.jobs import database
from certify_api.jobs.store import JobStore, NewJob

import certify
from certify import InvalidInput, Report
from certify.model.documents import read_document

VERSION = len(database.MIGRATIONS)


def restore(folder, version):
    with contextlib.closing(sqlite3.connect(folder / "jobs.sqlite3")) as connection:
        connection.executescript((Path(__file__).with_name("fixtures") / f"jobs-{version}.sql").read_text())


def use(folder, steps):
    with contextlib.closing(JobStore(folder)) as store:
        return asyncio.run(steps(store))


@pytest.mark.parametrize("version", range(1, VERSION + 1))
def test_the_database_of_every_release_opens(tmp_path, version):
    async def steps(store):
        jobs = {job.id: job for job in (await store.page("", None, None, 10)).jobs}
        assert {name: job.status for name, job in jobs.items()} == {name: name for name in jobs}
        assert (len(jobs), jobs["failed"].error.code, jobs["queued"].point) == (5, "worker_died", {"epsilon": 0.5})
        _, report = await store.find("", "done")
        assert certify.verify(Report.model_validate_json(report).certificate).results == jobs["done"].results
        assert await store.recover() == 1
        claimed = [await store.claim(), await store.claim()]
        assert [job.id for job in claimed] == ["running", "queued"]
        assert certify.prove(read_document(claimed[0].problem)).verdict == "proved"

    restore(tmp_path, version)
    use(tmp_path, steps)


def test_a_migration_is_applied_once_and_whole_or_not_at_all(tmp_path, monkeypatch):
    restore(tmp_path, 1)
    path, released, step = tmp_path / "jobs.sqlite3", database.MIGRATIONS, "ALTER TABLE jobs ADD COLUMN later TEXT"
    monkeypatch.setattr(database, "MIGRATIONS", [*released, f"{step}; nonsense"])
    with pytest.raises(InvalidInput, match="cannot open"):
        database.open_database(path)
    monkeypatch.setattr(database, "MIGRATIONS", [*released, step])
    for _ in range(2):
        with contextlib.closing(database.open_database(path)) as connection:
            assert len(connection.execute("SELECT later FROM jobs").fetchall()) == 5
    monkeypatch.setattr(database, "MIGRATIONS", released)
    with pytest.raises(InvalidInput, match="later release"):
        database.open_database(path)


def test_a_damaged_database_is_left_alone(tmp_path):
    (path := tmp_path / "jobs.sqlite3").write_text("not a database " * 100)
    with pytest.raises(InvalidInput, match="cannot open"):
        JobStore(tmp_path)
    assert path.read_text() == "not a database " * 100


def test_one_folder_serves_one_service(tmp_path, monkeypatch):
    monkeypatch.setattr(database, "_LOCK_SECONDS", 0)
    with contextlib.closing(JobStore(tmp_path)), pytest.raises(InvalidInput, match="in use by another service"):
        JobStore(tmp_path)


def test_only_what_ended_long_ago_is_forgotten(tmp_path):
    async def steps(store):
        await store.add("", [NewJob("old", b""), NewJob("waiting", b""), NewJob("recent", b"")], 9)
        await store.add("", [NewJob("old part", b"", "sweep"), NewJob("waiting part", b"", "sweep")], 9)
        for name in ("old", "old part"):
            await store.cancel("", name)
        moment = time.time()
        await store.cancel("", "recent")
        assert await store.forget(moment) == 1
        assert await store.find("", "old") is None

    use(tmp_path, steps)
    with contextlib.closing(sqlite3.connect(tmp_path / "jobs.sqlite3")) as connection:
        assert connection.execute("SELECT count(*) FROM documents").fetchone() == (4,)


def test_a_long_sweep_does_not_shut_out_another_key(tmp_path):
    async def steps(store):
        await store.add("first", [NewJob(name, b"") for name in "abc"], 9)
        await store.add("second", [NewJob("d", b"")], 9)
        return [(await store.claim()).id for _ in range(4)]

    assert use(tmp_path, steps) == ["a", "d", "b", "c"]


def test_a_result_that_comes_after_a_cancellation_is_dropped(tmp_path):
    async def steps(store):
        await store.add("", [NewJob("a", b"")], 9)
        await store.claim()
        await store.cancel("", "a")
        await store.finish("a", '{"verdict": "unknown"}')
        await store.requeue("a", 1)
        job, report = await store.find("", "a")
        return job.status, report

    assert use(tmp_path, steps) == ("cancelled", None)
