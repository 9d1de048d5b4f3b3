"""Lets programs with LSL's default configuration, as LabRecorder, find every stream of ours.

They ask this machine on one port, which all outlets share. Where those listen on the loopback
address, a question reaches only the socket that was bound last. So each outlet binds one more after
its own, which passes questions on to the ports that outlets have for themselves.
"""

import contextlib
import socket
import threading

_HOST, _SHARED_PORT, _OWN_PORTS = "127.0.0.1", 16571, range(16572, 16604)
_WAKE_S = 0.2


def relay_queries(until: threading.Event) -> None:
    listener = socket.socket(socket.AF_INET, socket.SOCK_DGRAM)
    listener.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
    listener.settimeout(_WAKE_S)
    try:
        listener.bind((_HOST, _SHARED_PORT))
    except OSError:  # This system does not share ports in that way.
        listener.close()
        return
    threading.Thread(target=_serve, args=(listener, until), name="LSL relay", daemon=True).start()


def _serve(listener: socket.socket, until: threading.Event) -> None:
    with listener:
        while not until.is_set():
            with contextlib.suppress(OSError):  # Also when nobody has asked.
                if (query := listener.recv(65536)).startswith(b"LSL:shortinfo"):
                    for port in _OWN_PORTS:
                        listener.sendto(query, (_HOST, port))
