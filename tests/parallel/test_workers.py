"""Sources on dask workers, which may fail or be lost."""

import json
import os
import re
import signal
import socket
import ssl
import subprocess
import sys
import time
from collections import Counter, deque
from functools import partial
from pathlib import Path

import numpy as np
import psutil
import pytest
from distributed import Scheduler, SpecCluster

import seistomo
from seistomo.parallel import dispatch
from seistomo.parallel.credentials import Credentials
from seistomo.parallel.local import LOOPBACK, NO_DASHBOARD, is_exposed, local_workers
from seistomo.parallel.pool import Call, InProcess
from seistomo.solver import resources
from seistomo.solver.result_cache import CacheEntry
from seistomo.solver.summation import sum_on_workers
from watching import lines, logging_misfit


@pytest.fixture(scope="module")
def two_workers(tmp_path_factory):
    with local_workers(2, False, tmp_path_factory.mktemp("work")) as pool:
        yield pool


@pytest.fixture
def scheduler(two_workers):
    return {"run.scheduler": two_workers._client.scheduler.address}


def many_sources(line, count):
    rows = [f"S{n},{3 + 54 * n / count:.2f},1,1000,0\n" for n in range(count)]
    (line.folder / "sources.csv").write_text("name,x,depth,fn,fu\n" + "".join(rows))
    return line.observe()


@pytest.mark.slow
def test_four_workers_from_an_unguarded_script_give_the_gradient_of_one(line, tmp_path):
    """To the last bit. They also fill an empty cache of kernels together."""
    script = (
        "import numpy, seistomo\n"
        "from seistomo.solver import resources\n"
        "resources.machine_cores = lambda: 4\n"
        "problem = seistomo.load('line.toml', {'run.workers': 4})\n"
        "numpy.save('vs.npy', problem.gradient()[1]['vs'])"
    )
    (many_sources(line, 19).folder / "script.py").write_text(script)
    empty = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path / "kernels")}
    done = subprocess.run([sys.executable, "script.py"], env=empty, capture_output=True, text=True)
    assert (done.returncode, done.stdout, done.stderr) == (0, "", "")
    expected = line.load({"run.workers": 1}).gradient()[1]["vs"]
    np.testing.assert_array_equal(np.load("vs.npy"), expected)
    assert len(list(tmp_path.glob("kernels/*/*.nbc"))) == 1


@pytest.mark.parametrize("count", [1, 2, 8, 9, 64, 65, 200])
def test_the_tree_of_sums_takes_each_source_once_and_keeps_few(count, tmp_path):
    entry, most = CacheEntry(tmp_path, is_durable=False), 0

    def add(whole, parts):
        entry.write(whole, {"n": np.concatenate([entry.read(part)["n"] for part in parts])})

    calls = [Call("", partial(entry.write, range(n, n + 1), {"n": [n]})) for n in range(count)]
    for _ in sum_on_workers(
        InProcess(), entry, calls, lambda *sources: Call("", partial(add, *sources))
    ):
        most = max(most, len(list(tmp_path.iterdir())))
    assert entry.read(range(count))["n"].tolist() == list(range(count))
    assert most <= 8 * np.ceil(np.log(count + 1) / np.log(8))


@pytest.mark.parametrize(
    ("workers", "threads", "sources", "expected"),
    [
        (None, None, 50, (8, 1)),
        (None, None, 2, (2, 4)),
        (None, 3, 50, (2, 3)),
        (4, 8, 50, (4, 2)),
        (20, None, 50, (8, 1)),
    ],
)
def test_workers_times_threads_stay_within_eight_cores(
    workers, threads, sources, expected, monkeypatch
):
    monkeypatch.setattr(resources, "machine_cores", lambda: 8)
    assert resources.Resources(workers, threads).allocate(sources, work=1e12) == expected


def test_a_scheduler_file_names_the_workers(line, scheduler):
    Path("dask.json").write_text(json.dumps({"address": scheduler["run.scheduler"]}))
    settings = {"misfit.kind": logging_misfit(notes := line.folder / "notes")}
    found = line.observe().load(settings | {"run.scheduler": "dask.json"}).misfit()
    assert str(os.getpid()) not in {each.split()[1] for each in lines(notes)}
    assert found == line.load(settings).misfit()


def test_a_worker_opens_what_the_calls_share_once(two_workers):
    class Model:
        def __init__(self):
            self.values = np.arange(10**6)

    def identity(model):
        vars(model).setdefault("opened", time.time_ns())
        return os.getpid(), model.opened, model.values.sum()

    model = Model()
    found = two_workers.results([Call("", identity, (model,)) for _ in range(20)])
    assert len(set(found)) == len({pid for pid, *_ in found})
    assert {total for *_, total in found} == {10**6 * (10**6 - 1) // 2}


def test_a_source_that_fails_once_is_tried_again(line, scheduler, caplog):
    folder = line.observe().folder

    def fail(_):
        try:
            (folder / "failed").mkdir()
        except FileExistsError:
            return
        raise OSError("stale file handle")

    settings = {"misfit.kind": logging_misfit(folder / "notes", fail)}
    found = line.load(scheduler | settings).gradient()
    np.testing.assert_equal(found, line.load(settings).gradient())
    assert re.search(r"source S\d is tried again after: OSError: stale file handle", caplog.text)


@pytest.mark.parametrize("where", ["in process", "on workers"])
def test_a_source_that_keeps_failing_is_named_with_its_error(where, line, scheduler):
    def misfit(synthetic, observed, interval):
        if abs(observed).max() > 1:
            raise ZeroDivisionError("too loud")
        return 0.0, 0 * synthetic

    stream = line.observe().recorded("S2")
    for trace in stream:
        trace.data *= 1e12
    line.rewrite("S2", stream)
    settings = {"misfit.kind": misfit} | (scheduler if where == "on workers" else {})
    with pytest.raises(seistomo.RunError, match=r"source S2 failed.*ZeroDivisionError: too loud"):
        line.load(settings).gradient()


def test_short_lived_workers_count_each_source_once(line):
    """Each dies in its fourth source. Only the sources in flight are simulated again."""

    def die(_):
        own = [each for each in notes.read_text().splitlines() if f" {os.getpid()} " in each]
        if len(own) == 4:
            os.kill(os.getpid(), signal.SIGKILL)

    notes, plain = many_sources(line, 10).folder / "notes", line.folder / "plain"
    found = line.load({"run.workers": 2, "misfit.kind": logging_misfit(notes, die)}).gradient()
    np.testing.assert_equal(found, line.load({"misfit.kind": logging_misfit(plain)}).gradient())
    is_alive = Counter(each.split()[1] for each in lines(notes))
    deaths = list(is_alive.values()).count(4)
    assert deaths >= 2
    assert len(lines(notes)) == 10 + deaths


def test_an_attempt_that_dask_repeats_after_its_result_was_taken_does_no_work(
    two_workers, tmp_path, monkeypatch
):
    def work():
        with (tmp_path / "notes").open("a") as notes:
            notes.write("worked\n")

    submit, submitted = two_workers._client.submit, []

    def recording(*arguments, **options):
        submitted.append(arguments)
        return submit(*arguments, **options)

    monkeypatch.setattr(two_workers._client, "submit", recording)
    two_workers.results([Call("", work)])
    submit(*submitted[0], pure=False).result()
    assert lines(tmp_path / "notes") == ["worked"]


def test_a_call_that_kills_every_worker_is_named(tmp_path, monkeypatch):
    monkeypatch.setattr(dispatch, "_MAX_LOSSES", 2)
    fatal = Call("source S9", lambda: time.sleep(0.2) or os.kill(os.getpid(), signal.SIGKILL))
    with (
        local_workers(1, False, tmp_path) as pool,
        pytest.raises(seistomo.RunError, match=r"keep ending during the work on source S9"),
    ):
        list(pool.completed(deque([fatal])))


def test_local_workers_listen_on_loopback_only(two_workers):
    pids = [os.getpid(), *two_workers._client.run(os.getpid).values()]
    sockets = [each for pid in pids for each in psutil.Process(pid).net_connections()]
    assert {each.laddr.ip for each in sockets if each.status == psutil.CONN_LISTEN} == {LOOPBACK}


def test_a_scheduler_takes_only_the_credentials_of_its_own_run(tmp_path):
    def reply(credentials):
        context = ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)
        context.check_hostname, context.verify_mode = False, ssl.CERT_NONE
        if credentials:
            keys = credentials.security
            context.load_cert_chain(keys.tls_client_cert, keys.tls_client_key)
        with socket.create_connection((LOOPBACK, cluster.scheduler.port), 60) as plain:
            try:
                with context.wrap_socket(plain) as secured:
                    return secured.recv(1)
            except (ssl.SSLError, ConnectionError):
                return b""

    for name in ("ours", "theirs"):
        (tmp_path / name).mkdir()
    ours, theirs = (Credentials.create(tmp_path / name) for name in ("ours", "theirs"))
    options = NO_DASHBOARD | {"host": LOOPBACK, "port": 0, "security": ours.security}
    spec = {"cls": Scheduler, "options": options}
    with SpecCluster(scheduler=spec, security=ours.security) as cluster:
        assert [bool(reply(each)) for each in (ours, theirs, None)] == [True, False, False]
    assert not any(path.stat().st_mode & 0o77 for path in tmp_path.glob("ours/**/*"))


def test_a_plain_scheduler_beyond_this_machine_counts_as_exposed():
    safe = ["tcp://127.0.0.1:8786", "localhost:8786", "tcp://[::1]:1", "tls://node:8786"]
    exposed = ["tcp://node:8786", "node:8786", "ws://node:1", "tcp://127.example:1"]
    assert [each for each in safe + exposed if is_exposed(each)] == exposed
