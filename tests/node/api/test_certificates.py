"""A TLS certificate's age: the warning, its end, and files that would be worse than the old."""

from datetime import UTC, datetime, timedelta

import aiohttp
import pytest
from cryptography import x509

from bcpfs import Blueprint, Cluster, InputError
from bcpfs.cluster import health
from bcpfs.cluster.settling import settle
from bcpfs.deploy import certificates
from bcpfs_node.api import cache, server
from bcpfs_node.folder import certificate
from bcpfs_node.folder.certificate import ServerCertificate, Validity
from tests.waiting import until

DAY = timedelta(days=1)


def set_clock(patch, module, days_ahead):
    class Shifted(datetime):
        @classmethod
        def now(cls, zone=None):
            return datetime.now(zone) + days_ahead * DAY

    patch.setattr(module, "datetime", Shifted)


def issue(folder, from_day, to_day):
    """A certificate for those days, counted from now."""
    with pytest.MonkeyPatch.context() as patch:
        set_clock(patch, certificates, from_day)
        certificates.self_sign(folder, days=to_day - from_day)


@pytest.fixture
def serving(host, monkeypatch):
    monkeypatch.setattr(cache, "FRESH_S", 0)
    monkeypatch.setattr(server, "_MAINTENANCE_S", 0.05)

    async def start(from_day, to_day):
        cluster = await host(operators=1)
        await cluster.halt("op1")
        certificates.turn_on_tls(cluster.node("op1"))
        issue(cluster.node("op1"), from_day, to_day)
        await cluster.run("op1")
        return cluster

    return start


async def probe(cluster, path):
    """As an orchestrator asks, which checks no certificate."""
    async with aiohttp.request("GET", cluster.node("op1").url() + path, ssl=False) as answer:
        return answer.status, await answer.text()


async def test_an_expired_one_is_named_everywhere_until_it_is_renewed(serving, caplog):
    cluster = await serving(-10, -1)
    status, problem = await probe(cluster, "/readyz")
    assert status == 503 and "the TLS certificate expired on" in problem
    assert 'bcpfs_ready{chain="r1"} 0.0' in (await probe(cluster, "/metrics"))[1]
    assert "running, but its TLS certificate is refused" in (await health.survey(cluster)).trouble
    with pytest.raises(InputError, match="certificate has expired"):
        await settle(cluster)
    await until(lambda: "the TLS certificate expired on" in caplog.text)

    certificates.self_sign(cluster.node("op1"))
    await cluster.wait_ready()
    assert (await probe(cluster, "/readyz"))[0] == 200
    assert (await health.survey(cluster)).nodes[0].certificate_warning is None


async def test_one_near_its_end_is_warned_of_once_and_still_serves(serving, caplog, capsys):
    cluster = await serving(-300, 10)
    await cluster.wait_ready()
    await until(lambda: "the TLS certificate expires on" in caplog.text)
    report = await health.survey(cluster)
    health.show(report)
    assert report.healthy and "op1: the TLS certificate expires on" in capsys.readouterr().out
    assert (await probe(cluster, "/readyz"))[0] == 200
    pem = cluster.node("op1").certificate_file.read_bytes()
    metric = (await probe(cluster, "/metrics"))[1].split("\nbcpfs_certificate_expiry")[1].split()[1]
    assert float(metric) == x509.load_pem_x509_certificate(pem).not_valid_after_utc.timestamp()
    cluster.nodes["op1"].certificate.maintain()
    assert caplog.text.count("the TLS certificate expires on") == 1


@pytest.mark.parametrize(("days", "cause"), [((-10, -1), "expired on"), ((2, 9), "valid before")])
async def test_a_good_one_is_not_swapped_for_one_out_of_its_time(serving, caplog, days, cause):
    cluster = await serving(0, 100)
    client = cluster.odu("op1")  # It trusts only the first.
    issue(cluster.node("op1"), *days)
    await until(lambda: cause in caplog.text)
    assert (await client.status()).certificate_warning is None


async def test_one_that_came_early_is_taken_up_when_its_time_comes(host, monkeypatch):
    folder = (await host(operators=1)).node("op1")
    issue(folder, -1, 1)
    served = ServerCertificate(folder.certificate_file, folder.tls_key_file)
    issue(folder, 2, 9)
    served.maintain()
    set_clock(monkeypatch, certificate, 3)
    assert "expired" in served.flaw
    served.maintain()
    assert served.flaw is None


@pytest.mark.parametrize(
    ("life_days", "left_days", "warns"),
    [(825, 31, False), (825, 29, True), (6, 3, False), (6, 1, True)],
)
def test_a_short_lived_one_is_not_warned_of_from_birth(life_days, left_days, warns):
    ends = datetime(2030, 1, 1, tzinfo=UTC)
    assert bool(Validity(ends - life_days * DAY, ends).warning(ends - left_days * DAY)) == warns


@pytest.mark.parametrize(
    ("rewrite", "is_dated"),
    [
        (lambda pem, key: pem.replace(b"\n", b"\r\n"), True),
        (lambda pem, key: b"\xef\xbb\xbf" + pem, True),
        (lambda pem, key: b"subject=CN=op1\n" + key + pem + b"\n\n", True),
        (lambda pem, key: pem.replace(b" CERTIFICATE", b" TRUSTED CERTIFICATE"), False),
    ],
)
def test_every_file_that_openssl_takes_is_served(tmp_path, caplog, rewrite, is_dated):
    cluster = Cluster.create(tmp_path / "net", Blueprint(operators=1))
    cluster.ports.release()
    issue(folder := cluster.node("op1"), -10, -1)
    files = (folder.certificate_file, folder.tls_key_file)
    files[0].write_bytes(rewrite(*(file.read_bytes() for file in files)))
    assert (ServerCertificate(*files).flaw is not None) == is_dated
    assert ("nothing will warn" in caplog.text) != is_dated
