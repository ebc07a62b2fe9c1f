"""The process that carries a cluster's peer connections, and delays or holds their bytes.

It runs apart so that nothing else delays it, and without asyncio, whose timers are a millisecond
coarse. Its argument is the address to listen on. Each line of its input, from `FaultyNetwork`, is a
JSON list of routes, and an empty line of output says that they are in force.
"""

import json
import random
import select
import selectors
import socket
import sys
from collections import deque
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from time import monotonic

_READ_BYTES = 1 << 16
_WINDOW_BYTES = 4 << 20
"""With this much on its way, the sender is made to wait, as by TCP's window."""
_RETRY_S = 0.001
_RETRANSMIT_S = 0.2
"""Linux's least retransmission timeout."""


@dataclass(slots=True)
class Forwarding:
    port: int
    target_host: str
    target_port: int
    delay_ms: float
    jitter_ms: float
    loss: float
    is_cut: bool

    def draw_delay_s(self) -> float:
        delay_s = max(self.delay_ms + self.jitter_ms * random.uniform(-1, 1), 0) / 1000
        while self.loss and random.random() < self.loss:
            delay_s += _RETRANSMIT_S + 2 * self.delay_ms / 1000
        return delay_s


class _Stream:
    """One direction of one connection. Bytes leave in order, so a late one holds up the rest."""

    def __init__(self, port: int, source: socket.socket, sink: socket.socket) -> None:
        self.port, self.source, self.sink = port, source, sink
        self.queue: deque[tuple[float, bytes]] = deque()
        """When each piece is due. An empty one is the end of the stream."""
        self.size_bytes = 0
        self.has_ended = False
        self.reverse = self


class _Proxy:
    def __init__(self, host: str) -> None:
        self._host = host
        self._selector = selectors.DefaultSelector()
        self._routes: dict[int, Forwarding] = {}
        self._busy: set[_Stream] = set()
        self._selector.register(sys.stdin, selectors.EVENT_READ, self._take_orders)

    def _watch(self, source: socket.socket, on_readable: Callable[[], None]) -> None:
        if source not in self._selector.get_map():
            self._selector.register(source, selectors.EVENT_READ, on_readable)

    def _ignore(self, source: socket.socket) -> None:
        with suppress(KeyError, ValueError):
            self._selector.unregister(source)

    def run(self) -> None:
        while True:
            wait_s = self._deliver()
            if wait_s is not None:
                # epoll rounds its timeout up to a millisecond; select keeps the microseconds.
                if not select.select([self._selector.fileno()], [], [], wait_s)[0]:
                    continue
                wait_s = 0
            for key, _ in self._selector.select(wait_s):
                key.data()

    def _take_orders(self) -> None:
        line = sys.stdin.readline()
        if not line:
            sys.exit()
        for route in (Forwarding(**fields) for fields in json.loads(line)):
            if route.port not in self._routes:
                listener = socket.create_server((self._host, route.port))
                self._watch(listener, partial(self._accept, listener, route.port))
            self._routes[route.port] = route
        print(flush=True)

    def _accept(self, listener: socket.socket, port: int) -> None:
        near, far, route = listener.accept()[0], socket.socket(), self._routes[port]
        # On one machine this is answered at once, unless a paused node's backlog is full.
        far.settimeout(0.005)
        try:
            far.connect((route.target_host, route.target_port))
        except OSError:
            near.close()
            far.close()
            return
        there, back = _Stream(port, near, far), _Stream(port, far, near)
        there.reverse, back.reverse = back, there
        for stream in (there, back):
            stream.source.setblocking(False)
            stream.source.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            self._watch(stream.source, partial(self._read, stream))

    def _read(self, stream: _Stream) -> None:
        try:
            data = stream.source.recv(_READ_BYTES)
        except BlockingIOError:
            return
        except OSError:
            data = b""
        route = self._routes[stream.port]
        if not data:
            stream.has_ended = True
            if route.is_cut:
                stream.queue.clear()  # Nobody is left to send it again.
        stream.queue.append((monotonic() + route.draw_delay_s(), data))
        stream.size_bytes += len(data)
        self._busy.add(stream)
        if stream.has_ended or stream.size_bytes >= _WINDOW_BYTES:
            self._ignore(stream.source)

    def _deliver(self) -> float | None:
        """Send what is due. Returns the time until more is, if anything waits."""
        now_s, due_s = monotonic(), []
        for stream in list(self._busy):
            if self._routes[stream.port].is_cut:
                continue
            if stream.queue and stream.queue[0][0] <= now_s:
                self._send(stream, now_s)
            if stream.queue:
                due_s.append(stream.queue[0][0])
            else:
                self._busy.discard(stream)
        return max(min(due_s) - monotonic(), 0) if due_s else None

    def _send(self, stream: _Stream, now_s: float) -> None:
        was_full = stream.size_bytes >= _WINDOW_BYTES
        while stream.queue and stream.queue[0][0] <= now_s:
            data = stream.queue.popleft()[1]
            try:
                sent = stream.sink.send(data)
            except BlockingIOError:
                sent = 0
            except OSError:
                data = b""
            if not data:
                self._close(stream)
                return
            stream.size_bytes -= sent
            if sent < len(data):
                stream.queue.appendleft((now_s + _RETRY_S, data[sent:]))
        if was_full and stream.size_bytes < _WINDOW_BYTES and not stream.has_ended:
            self._watch(stream.source, partial(self._read, stream))

    def _close(self, stream: _Stream) -> None:
        for one in (stream, stream.reverse):
            self._ignore(one.source)
            one.source.close()
            one.queue.clear()
            self._busy.discard(one)


if __name__ == "__main__":
    _Proxy(sys.argv[1]).run()
