"""Opens a connection to the MQTT broker, and puts a failure into words."""

import socket
import ssl

from paho.mqtt.client import Client, MQTTv5, MQTTv311
from paho.mqtt.enums import CallbackAPIVersion

from tankfuse_host.errors import BadInput
from tankfuse_host.files.secret import read_secret
from tankfuse_host.files.text import unreadable
from tankfuse_host.site.model import Mqtt


def new_client(mqtt: Mqtt, client_id: str = "", modern: bool = False) -> Client:
    """Reads the secrets afresh, so that a renewed certificate needs no restart. Raises BadInput."""
    client = Client(
        CallbackAPIVersion.VERSION2, client_id, protocol=MQTTv5 if modern else MQTTv311, reconnect_on_failure=False
    )
    try:
        for file in mqtt.files:
            file.open("rb").close()
        if mqtt.username:
            password = read_secret(mqtt.password_file).rstrip("\r\n") if mqtt.password_file else None
            client.username_pw_set(mqtt.username, password)
        if mqtt.tls:
            context = ssl.create_default_context(cafile=mqtt.ca_file)
            if mqtt.cert_file:
                context.load_cert_chain(mqtt.cert_file, mqtt.key_file, password="")
            client.tls_set_context(context)
    except ssl.SSLError as error:
        raise BadInput(
            f"mqtt: ca_file, cert_file or key_file is not usable, unencrypted PEM ({error.reason})"
        ) from None
    except OSError as error:
        raise unreadable(error.filename, error) from None
    return client


def connect_trouble(error: Exception) -> str:
    if isinstance(error, ssl.SSLCertVerificationError):
        return (
            f"its certificate is not trusted ({error.verify_message}); check mqtt.ca_file, the host name and the clock"
        )
    if isinstance(error, ssl.SSLError):
        return f"TLS failed ({error.reason}); check that this port speaks TLS"
    if isinstance(error, socket.gaierror):
        return "its name does not resolve; check mqtt.url"
    if isinstance(error, ConnectionRefusedError):
        return "connection refused; start the broker, or check mqtt.url"
    return f"unreachable ({error}); check mqtt.url and the network"
