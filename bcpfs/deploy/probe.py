"""A container's health check: `python -m bcpfs.deploy.probe URL` fails unless it answers 200.

It runs beside the slots every few seconds, so it imports next to nothing.
"""

import socket
import sys

_TIMEOUT_S = 4


def fault_of(url: str) -> str | None:
    scheme, _, address, path = url.split("/", 3)
    host, _, port = address.rpartition(":")
    try:
        connection = socket.create_connection((host, int(port)), _TIMEOUT_S)
        if scheme == "https:":
            import ssl

            # It asks its own container and sends no secret, so any certificate will do.
            context = ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)
            context.check_hostname, context.verify_mode = False, ssl.CERT_NONE
            connection = context.wrap_socket(connection)
        with connection, connection.makefile("rb") as answer:
            connection.sendall(f"GET /{path} HTTP/1.0\r\nHost: {address}\r\n\r\n".encode())
            head, _, body = answer.read().partition(b"\r\n\r\n")
    except OSError as error:
        return f"{url}: {error}"
    return None if head[8:13] == b" 200 " else body.decode(errors="replace") or f"{url}: no answer"


if __name__ == "__main__":
    sys.exit(fault_of(sys.argv[1]))
