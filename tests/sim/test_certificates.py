import contextlib
import ssl

import pytest
from cryptography import x509
from cryptography.hazmat.primitives.asymmetric import rsa

from venuebus_sim.certificates import ensure_certificates


def shake_hands(files, name):
    """A mutual handshake under strict X.509 rules. Returns the server's end."""
    client = ssl.create_default_context(cafile=files.ca_file)
    client.load_cert_chain(files.client_cert_file, files.client_key_file)
    server = files.server_context(require_client=True)
    for context in (client, server):
        context.verify_flags |= ssl.VERIFY_X509_STRICT
    up, down = ssl.MemoryBIO(), ssl.MemoryBIO()
    ends = [client.wrap_bio(down, up, server_hostname=name), server.wrap_bio(up, down, server_side=True)]
    for end in ends * 2:
        with contextlib.suppress(ssl.SSLWantReadError):
            end.do_handshake()
    return ends[1]


def contents(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir()}


@pytest.mark.parametrize("rsa_keys", [False, True])
def test_both_sides_pass_strict_verification_under_every_name(tmp_path, rsa_keys):
    files = ensure_certificates(tmp_path, ["venue.test", "192.0.2.7"], rsa_keys=rsa_keys, client_name="member")
    for name in ("localhost", "127.0.0.1", "::1", "venue.test", "192.0.2.7"):
        assert shake_hands(files, name).getpeercert()["subject"] == ((("commonName", "member"),),)
    key = x509.load_pem_x509_certificate(files.client_cert_file.read_bytes()).public_key()
    assert isinstance(key, rsa.RSAPublicKey) == rsa_keys


def test_another_name_is_refused(tmp_path):
    with pytest.raises(ssl.SSLCertVerificationError, match="mismatch"):
        shake_hands(ensure_certificates(tmp_path), "venue.test")


def test_files_are_reused_and_a_new_name_replaces_only_the_servers(tmp_path):
    ensure_certificates(tmp_path)
    before = contents(tmp_path)
    ensure_certificates(tmp_path)
    assert contents(tmp_path) == before
    files = ensure_certificates(tmp_path, ["venue.test"])
    assert {name for name, data in contents(tmp_path).items() if data != before[name]} == {"server.pem", "server.key"}
    assert shake_hands(files, "venue.test").getpeercert()


@pytest.mark.parametrize("name", ["ca.pem", "ca.key", "server.key", "client.pem"])
def test_a_damaged_file_is_replaced_with_all_that_depends_on_it(tmp_path, name):
    ensure_certificates(tmp_path)
    (tmp_path / name).write_text("damaged")
    assert shake_hands(ensure_certificates(tmp_path), "localhost").getpeercert()


def test_only_the_owner_can_read_a_key(tmp_path):
    ensure_certificates(tmp_path)
    assert [key.stat().st_mode & 0o777 for key in tmp_path.glob("*.key")] == [0o600] * 3
