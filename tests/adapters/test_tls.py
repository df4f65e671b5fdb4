"""A private authority that is made as the manual page mosquitto-tls(7) shows."""

import socket
import ssl
import subprocess
from concurrent.futures import ThreadPoolExecutor

import pytest
import trustme

from monitor.adapters.mqtt.connect import tls_context
from monitor.config.site import MqttSection

NEW_KEY = "-newkey ec -pkeyopt ec_paramgen_curve:prime256v1 -nodes"


def test_it_is_trusted_under_strict_defaults_but_no_other_name_or_authority_is(tmp_path, monkeypatch):
    for command in (
        f"req -new -x509 -days 2 -extensions v3_ca -keyout ca.key -out ca.crt {NEW_KEY} -subj /CN=Depot",
        f"req -new -out server.csr -keyout server.key {NEW_KEY} -subj /CN=broker",
        "x509 -req -in server.csr -CA ca.crt -CAkey ca.key -CAcreateserial -out server.crt -days 2",
    ):
        subprocess.run(["openssl", *command.split()], cwd=tmp_path, check=True, capture_output=True)
    trustme.CA().cert_pem.write_to_path(tmp_path / "other.crt")
    server = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    server.load_cert_chain(tmp_path / "server.crt", tmp_path / "server.key")
    usual = ssl.create_default_context

    def as_in_python_3_13(**options):
        context = usual(**options)
        context.verify_flags |= ssl.VERIFY_X509_STRICT | ssl.VERIFY_X509_PARTIAL_CHAIN
        return context

    def shake_hands(name, authority):
        section = MqttSection.model_validate({"url": f"mqtts://{name}", "ca_file": str(tmp_path / authority)})
        near, far = socket.socketpair()
        with ThreadPoolExecutor() as pool, near, far:
            served = pool.submit(server.wrap_socket, far, server_side=True)
            with tls_context(section).wrap_socket(near, server_hostname=name) as client, served.result():
                return client.getpeercert()["subject"]

    monkeypatch.setattr(ssl, "create_default_context", as_in_python_3_13)
    assert shake_hands("broker", "ca.crt") == ((("commonName", "broker"),),)
    with pytest.raises(ssl.SSLCertVerificationError, match="Hostname mismatch"):
        shake_hands("another", "ca.crt")
    with pytest.raises(ssl.SSLCertVerificationError, match="issuer"):
        shake_hands("broker", "other.crt")
