"""A read-only Modbus TCP server, in a thread of its own.

pymodbus frames and encodes. Its own server takes any number of clients and requests at once, which would
let them starve the gateway of descriptors and of the interpreter, so the connections are handled here.
"""

import asyncio
import socket
import struct
from collections.abc import Callable
from contextlib import suppress
from threading import Thread

from pymodbus.framer import FramerSocket
from pymodbus.pdu import DecodePDU, ExceptionResponse, ModbusPDU
from pymodbus.pdu.register_message import ReadHoldingRegistersResponse, ReadInputRegistersResponse

MOST_CLIENTS = 64  # beyond which the one that has been quiet longest is dropped
REQUESTS_A_SECOND = 500  # for all clients together, who take turns
ILLEGAL_FUNCTION, ILLEGAL_ADDRESS, ILLEGAL_VALUE = 1, 2, 3
RESPONSES = {3: ReadHoldingRegistersResponse, 4: ReadInputRegistersResponse}


class Server:
    """`read` gives the registers from an address, or None if there are no such."""

    def __init__(self, listener: socket.socket, read: Callable[[int, int], list[int] | None]) -> None:
        self._listener, self._read = listener, read
        self._framer = FramerSocket(DecodePDU(True))
        self._clients: dict[asyncio.StreamWriter, bool] = {}  # the longest quiet first, and whether it has asked
        self._loop = asyncio.new_event_loop()
        self._loop.set_exception_handler(lambda loop, context: None)  # clients that vanish are no news
        self._turn, self._closing = asyncio.Lock(), asyncio.Event()
        self._thread = Thread(target=self._loop.run_until_complete, args=(self._serve(),), daemon=True)
        self._thread.start()

    def close(self) -> None:
        self._loop.call_soon_threadsafe(self._closing.set)
        self._thread.join(2)
        self._listener.close()
        with suppress(RuntimeError):
            self._loop.close()

    async def _serve(self) -> None:
        server = await asyncio.start_server(self._client, sock=self._listener, limit=1024, backlog=MOST_CLIENTS)
        await self._closing.wait()
        server.close()
        for writer in self._clients:
            writer.transport.abort()
        if tasks := asyncio.all_tasks() - {asyncio.current_task()}:
            await asyncio.wait(tasks, timeout=1)

    async def _client(self, reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        clients = self._clients
        if len(clients) >= MOST_CLIENTS:  # one that has never asked anything goes before a PLC that has
            oldest = min(clients, key=clients.__getitem__)
            del clients[oldest]
            oldest.transport.abort()
        clients[writer] = False
        try:
            while True:
                transaction, protocol, length, unit = struct.unpack(">HHHB", await reader.readexactly(7))
                if protocol or not 2 <= length <= 254:
                    break
                request = await reader.readexactly(length - 1)
                del clients[writer]
                clients[writer] = True
                async with self._turn:
                    response = self._answer(request)
                    response.dev_id, response.transaction_id = unit, transaction
                    writer.write(self._framer.buildFrame(response))
                    await asyncio.sleep(1 / REQUESTS_A_SECOND)
                await writer.drain()
        except (OSError, EOFError, KeyError):
            pass
        finally:
            clients.pop(writer, None)
            writer.transport.abort()

    def _answer(self, request: bytes) -> ModbusPDU:
        function = request[0]
        if function not in RESPONSES:
            return ExceptionResponse(function, ILLEGAL_FUNCTION)
        address, count = struct.unpack(">HH", request[1:]) if len(request) == 5 else (0, 0)
        if not 1 <= count <= 125:
            return ExceptionResponse(function, ILLEGAL_VALUE)
        registers = self._read(address, count)
        return (
            ExceptionResponse(function, ILLEGAL_ADDRESS)
            if registers is None
            else RESPONSES[function](registers=registers)
        )
