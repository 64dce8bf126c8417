"""Against a real scheduler and worker processes on loopback."""

import contextlib
import datetime
import shutil
import signal
from dataclasses import replace

import pytest
from cryptography import x509
from cryptography.hazmat.primitives import hashes, serialization
from cryptography.hazmat.primitives.asymmetric import ec

from benchmarks.harness import dask_scheduler, dask_worker, free_port, serving
from greeksmith_engine.execution.runtime import Runtime
from greeksmith_service.cluster import link, remote
from greeksmith_service.cluster.executor import Cluster
from greeksmith_service.core import operations
from tests.support import ASIAN, CALL, ROOT, metric, request, wait_until, without_run
from tests.tour import cases

LOCAL = Runtime.local(2)
LARGE = request(ASIAN, paths=2**21, sampler="pseudo")
TASKS = "greeksmith_cluster_tasks"


def new_address(protocol="tcp"):
    return f"{protocol}://127.0.0.1:{free_port()}"


def answer(operation, body, runtime):
    return without_run(operation.run(body, runtime).model_dump())


@pytest.mark.slow
def test_workers_give_the_local_bits_even_when_one_is_killed(caplog):
    address = new_address()
    with (
        dask_scheduler(address) as scheduler,
        dask_worker(address) as first,
        dask_worker(address),
    ):
        cluster = Cluster(address, LOCAL.executor, local_below=0)
        runtime = replace(LOCAL, executor=cluster)
        wait_until(lambda: cluster.report().workers == 2)
        for operation, body in cases():
            before, expected = cluster.tasks_done, answer(operation, body, LOCAL)
            assert answer(operation, body, runtime) == expected, body
            needs_paths = body.get("instrument", {}).get("type") != "american"
            assert (cluster.tasks_done > before) == needs_paths, body

        def killing(process):
            return replace(runtime, watcher=lambda done, _: done > 0.1 and process.kill())

        expected = answer(operations.PRICE, LARGE, LOCAL)
        assert answer(operations.PRICE, LARGE, killing(first)) == expected
        assert "locally" not in caplog.text
        assert answer(operations.PRICE, LARGE, killing(scheduler)) == expected
        assert "goes on locally" in caplog.text
        cluster.close()


@pytest.mark.slow
def test_a_run_joins_late_workers_and_leaves_one_that_hangs(monkeypatch, caplog):
    monkeypatch.setattr(link, "_SILENT_SECONDS", 3.0)
    address, expected = new_address(), answer(operations.PRICE, LARGE, LOCAL)
    with dask_scheduler(address), contextlib.ExitStack() as later:
        cluster, workers = Cluster(address, LOCAL.executor), []

        def meddle(_progress, _preview):
            if not workers:
                workers.append(later.enter_context(dask_worker(address)))
                wait_until(lambda: cluster.report().workers)
            elif cluster.tasks_done:
                workers[0].send_signal(signal.SIGSTOP)

        runtime = replace(LOCAL, executor=cluster, watcher=meddle)
        assert answer(operations.PRICE, LARGE, runtime) == expected
        assert cluster.tasks_done
        assert "goes on locally" in caplog.text
        cluster.close()


@pytest.mark.slow
def test_a_server_over_tls_with_a_stale_worker_and_a_lost_scheduler(tmp_path):
    tls, address = certificate(tmp_path), new_address("tls")
    shutil.copytree(ROOT / "engine/greeksmith_engine", tmp_path / "greeksmith_engine")
    (tmp_path / "greeksmith_engine/__init__.py").write_text('VERSION = "0.0.1"\n')
    with serving(GREEKSMITH_DASK_SCHEDULER=address, **tls) as server:
        client = server.client

        def state():
            return client.get("/readyz").json()

        assert (state()["status"], state()["cluster"]["scheduler"]) == ("degraded", "unreachable")
        local = without_run(client.post("/v1/price", json=LARGE).json())
        with (
            dask_scheduler(address, **tls),
            dask_worker(address, **tls),
            dask_worker(address, PYTHONPATH=str(tmp_path), **tls),
        ):
            both = {"scheduler": "connected", "workers": 1, "refused_workers": 1}
            wait_until(lambda: state()["cluster"] == both)
            assert client.post("/v1/price", json=request(CALL, paths=4096)).is_success
            assert metric(client, TASKS) == 0
            assert without_run(client.post("/v1/price", json=LARGE).json()) == local
            assert metric(client, TASKS) > 0
        wait_until(lambda: "unreachable" in state().get("detail", ""))
        assert "is refused: it has greeksmith 0.0.1" in server.log.read_text()


def test_a_task_checks_its_worker_too():
    with pytest.raises(RuntimeError, match="and the server another"):
        remote.run("another", b"", [])


def certificate(folder):
    """Dask's settings for a cluster whose members share one self-signed certificate."""
    key, now = ec.generate_private_key(ec.SECP256R1()), datetime.datetime.now(datetime.UTC)
    name, day = x509.Name.from_rfc4514_string("CN=test"), datetime.timedelta(1)
    signed = x509.CertificateBuilder(name, name, key.public_key(), 1, now - day, now + day)
    pem, form = serialization.Encoding.PEM, serialization.PrivateFormat.PKCS8
    file = folder / "cluster.pem"
    file.write_bytes(
        signed.sign(key, hashes.SHA256()).public_bytes(pem)
        + key.private_bytes(pem, form, serialization.NoEncryption())
    )
    names = ["CA_FILE", "SCHEDULER__CERT", "WORKER__CERT", "CLIENT__CERT"]
    files = {f"DASK_DISTRIBUTED__COMM__TLS__{name}": str(file) for name in names}
    return files | {"DASK_DISTRIBUTED__COMM__REQUIRE_ENCRYPTION": "True"}
