"""How batch workers reach the driver: its address, and the run's TLS keys."""

import ipaddress
import socket
from collections.abc import Callable
from contextlib import suppress
from datetime import datetime
from pathlib import Path

import psutil


def own_address(say: Callable[[str], None]) -> str:
    """The host name's, unless that is loopback, as Debian and many containers have it, or unknown."""
    name = socket.gethostname()
    with suppress(OSError):
        if not ipaddress.ip_address(address := socket.gethostbyname(name)).is_loopback:
            return address
    up = [interface for interface, state in psutil.net_if_stats().items() if state.isup]
    addresses = {
        interface: entry.address
        for interface, entries in psutil.net_if_addrs().items()
        for entry in entries
        if interface in up
        and entry.family == socket.AF_INET
        and not ipaddress.ip_address(entry.address).is_loopback
    }
    if not addresses:
        say("This machine has no network but loopback, so only jobs that run on it can connect.")
        return "127.0.0.1"
    chosen = next(interface for interface in (*_default_routes(), *addresses) if interface in addresses)
    say(
        f"The name {name} gives no address that other machines can reach, so workers are sent to "
        f"{addresses[chosen]} ({chosen}). To choose another, set the profile's `interface` or `host`."
    )
    return addresses[chosen]


def _default_routes() -> list[str]:
    """Their interfaces, on Linux."""
    with suppress(OSError):
        routes = map(str.split, Path("/proc/net/route").read_text().splitlines())
        return [route[0] for route in routes if route[1] == "00000000"]
    return []


def temporary_keys() -> dict[str, str]:
    """A key and its own certificate, as PEM text.

    Dask's are valid from the present second, so a node whose clock is behind rejects them. These hold at any
    date, which costs nothing, since only this run trusts them.
    """
    from cryptography import x509
    from cryptography.hazmat.primitives import hashes, serialization
    from cryptography.hazmat.primitives.asymmetric import rsa

    key = rsa.generate_private_key(public_exponent=65537, key_size=2048)
    name = x509.Name.from_rfc4514_string("CN=sweep")
    unsigned = x509.CertificateBuilder(
        issuer_name=name,
        subject_name=name,
        public_key=key.public_key(),
        serial_number=x509.random_serial_number(),
        not_valid_before=datetime(1970, 1, 1),
        not_valid_after=datetime(9999, 12, 31, 23, 59, 59),  # RFC 5280's "no expiration date"
    ).add_extension(x509.SubjectAlternativeName([x509.DNSName("sweep")]), critical=False)
    pem = serialization.Encoding.PEM
    certificate = unsigned.sign(key, hashes.SHA256()).public_bytes(pem).decode()
    secret = key.private_bytes(pem, serialization.PrivateFormat.PKCS8, serialization.NoEncryption())
    return {"ca_file": certificate, "cert": certificate, "key": secret.decode()}
