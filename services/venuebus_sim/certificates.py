"""A throwaway certificate authority for simulators, with one server and one client certificate."""

import ipaddress
import os
import ssl
from collections.abc import Iterable
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta
from pathlib import Path

from cryptography import x509
from cryptography.exceptions import InvalidSignature
from cryptography.hazmat.primitives import hashes, serialization
from cryptography.hazmat.primitives.asymmetric import ec, rsa
from cryptography.x509.oid import ExtendedKeyUsageOID, NameOID

LOOPBACK = ("localhost", "127.0.0.1", "::1")
LIFETIME = timedelta(days=825)

_Key = ec.EllipticCurvePrivateKey | rsa.RSAPrivateKey


@dataclass(frozen=True)
class Certificates:
    """Paths of PEM files. The keys have no passphrase."""

    ca_file: Path
    server_cert_file: Path
    server_key_file: Path
    client_cert_file: Path
    client_key_file: Path

    def server_context(self, *, require_client: bool = False) -> ssl.SSLContext:
        context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
        context.load_cert_chain(self.server_cert_file, self.server_key_file)
        if require_client:
            context.load_verify_locations(self.ca_file)
            context.verify_mode = ssl.CERT_REQUIRED
        return context


@dataclass(frozen=True)
class _Identity:
    certificate: x509.Certificate
    key: _Key


def ensure_certificates(
    folder: Path, names: Iterable[str] = (), *, rsa_keys: bool = False, client_name: str = "venuebus client"
) -> Certificates:
    """Make what `folder` lacks. The server's certificate covers loopback and `names` (host names or addresses).

    A file that is damaged, about to expire or no longer fits the arguments is replaced. The authority outlives a
    change of names, so clients that trust it go on doing so.
    """
    folder = folder.absolute()
    folder.mkdir(parents=True, exist_ok=True)
    hosts = [_general_name(name) for name in dict.fromkeys([*LOOPBACK, *names])]
    authority = _ensure(folder / "ca", "venuebus simulator CA", None, [], rsa_keys)
    _ensure(folder / "server", "venuebus simulator", authority, hosts, rsa_keys)
    _ensure(folder / "client", client_name, authority, [], rsa_keys)
    files = ("ca.pem", "server.pem", "server.key", "client.pem", "client.key")
    return Certificates(*(folder / name for name in files))


def _general_name(name: str) -> x509.GeneralName:
    try:
        return x509.IPAddress(ipaddress.ip_address(name))
    except ValueError:
        return x509.DNSName(name.encode("idna").decode())


def _ensure(
    stem: Path, name: str, issuer: _Identity | None, hosts: list[x509.GeneralName], rsa_keys: bool
) -> _Identity:
    subject = x509.Name([x509.NameAttribute(NameOID.COMMON_NAME, name)])
    found = _load(stem, issuer)
    if (
        found is not None
        and found.certificate.subject == subject
        and isinstance(found.key, rsa.RSAPrivateKey) == rsa_keys
        and set(hosts) <= _hosts(found.certificate)
    ):
        return found
    key: _Key = rsa.generate_private_key(65537, 2048) if rsa_keys else ec.generate_private_key(ec.SECP256R1())
    certificate = _issue(subject, key, issuer, hosts)
    pem = serialization.Encoding.PEM
    secret = key.private_bytes(pem, serialization.PrivateFormat.PKCS8, serialization.NoEncryption())
    _write(stem.with_suffix(".key"), secret, 0o600)
    _write(stem.with_suffix(".pem"), certificate.public_bytes(pem), 0o644)
    return _Identity(certificate, key)


def _hosts(certificate: x509.Certificate) -> set[x509.GeneralName]:
    values = (extension.value for extension in certificate.extensions)
    return {host for value in values if isinstance(value, x509.SubjectAlternativeName) for host in value}


def _load(stem: Path, issuer: _Identity | None) -> _Identity | None:
    try:
        certificate = x509.load_pem_x509_certificate(stem.with_suffix(".pem").read_bytes())
        key = serialization.load_pem_private_key(stem.with_suffix(".key").read_bytes(), None)
        certificate.verify_directly_issued_by(issuer.certificate if issuer else certificate)
    except (FileNotFoundError, ValueError, TypeError, InvalidSignature):
        return None
    now = datetime.now(UTC)
    current = certificate.not_valid_before_utc <= now < certificate.not_valid_after_utc - timedelta(days=1)
    if current and isinstance(key, _Key) and key.public_key() == certificate.public_key():
        return _Identity(certificate, key)
    return None


def _issue(subject: x509.Name, key: _Key, issuer: _Identity | None, hosts: list[x509.GeneralName]) -> x509.Certificate:
    # Strict verification, the default from Python 3.13, wants both key identifiers and an authority's key usage.
    is_authority = issuer is None
    signer = issuer.key if issuer else key
    usage = x509.KeyUsage(
        digital_signature=True,
        content_commitment=False,
        key_encipherment=not is_authority and isinstance(key, rsa.RSAPrivateKey),
        data_encipherment=False,
        key_agreement=False,
        key_cert_sign=is_authority,
        crl_sign=is_authority,
        encipher_only=False,
        decipher_only=False,
    )
    now = datetime.now(UTC)
    builder = (
        x509.CertificateBuilder()
        .subject_name(subject)
        .issuer_name(issuer.certificate.subject if issuer else subject)
        .public_key(key.public_key())
        .serial_number(x509.random_serial_number())
        .not_valid_before(now - timedelta(days=1))
        .not_valid_after(now + LIFETIME)
        .add_extension(x509.BasicConstraints(ca=is_authority, path_length=None), critical=True)
        .add_extension(usage, critical=True)
        .add_extension(x509.SubjectKeyIdentifier.from_public_key(key.public_key()), critical=False)
        .add_extension(x509.AuthorityKeyIdentifier.from_issuer_public_key(signer.public_key()), critical=False)
    )
    if not is_authority:
        purpose = ExtendedKeyUsageOID.SERVER_AUTH if hosts else ExtendedKeyUsageOID.CLIENT_AUTH
        builder = builder.add_extension(x509.ExtendedKeyUsage([purpose]), critical=False)
    if hosts:
        builder = builder.add_extension(x509.SubjectAlternativeName(hosts), critical=False)
    return builder.sign(signer, hashes.SHA256())


def _write(path: Path, content: bytes, mode: int) -> None:
    """A reader sees the old file or the new one, never a part."""
    draft = path.with_name(f".{path.name}.{os.getpid()}")
    draft.touch(mode)
    draft.write_bytes(content)
    draft.replace(path)
