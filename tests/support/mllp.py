"""python-hl7's MLLP server, with a script for how it responds."""

import asyncio
import contextlib
import socket
import threading

import hl7
from hl7.mllp import start_hl7_server


def control_id(message):
    return message["MSH.F10"]


def ack_frame(code, acknowledged_id, text=""):
    return (
        f"\x0bMSH|^~\\&|EHR||||20250314||ACK|1|P|2.5.1\rMSA|{code}|{acknowledged_id}|{text}\r\x1c\r".encode()
    )


async def accept(message, writer):
    writer.writemessage(message.create_ack("AA"))


async def stay_silent(message, writer):
    pass


async def hang_up(message, writer):
    writer.close()


def acknowledge(code, text="", acknowledged_id=None):
    async def step(message, writer):
        writer.write(
            ack_frame(code, control_id(message) if acknowledged_id is None else acknowledged_id, text)
        )

    return step


class Receiver:
    """Each message takes the next step of the script, or `then`. Until it is started, its port refuses."""

    def __init__(self, *script, then=accept, tls=None, encoding="utf-8"):
        self.script, self.then = list(script), then
        self.blocks, self.messages, self.connections = [], [], 0
        self._tls, self._encoding = tls, encoding
        self._socket = socket.socket()
        self._socket.bind(("127.0.0.1", 0))
        self.destination = {"type": "mllp", "host": "127.0.0.1", "port": self._socket.getsockname()[1]}
        self._thread = None

    def start(self):
        listening = threading.Event()
        self._thread = threading.Thread(target=asyncio.run, args=[self._serve(listening)], daemon=True)
        self._thread.start()
        listening.wait()
        return self

    def stop(self):
        if self._thread:
            self._loop.call_soon_threadsafe(self._stopping.set)
            self._thread.join()
        self._socket.close()

    async def _serve(self, listening):
        self._loop, self._stopping = asyncio.get_running_loop(), asyncio.Event()
        options = {"sock": self._socket, "ssl": self._tls, "encoding": self._encoding, "limit": 2**26}
        server = await start_hl7_server(self._talk, **options)
        listening.set()
        await self._stopping.wait()
        server.close()

    async def _talk(self, reader, writer):
        self.connections += 1
        with contextlib.suppress(asyncio.IncompleteReadError, OSError), contextlib.closing(writer):
            while not writer.is_closing():
                block = await reader.readblock()
                message = hl7.parse(block.decode(self._encoding))
                self.blocks.append(block)
                self.messages.append(message)
                await (self.script.pop(0) if self.script else self.then)(message, writer)

    __enter__ = start

    def __exit__(self, *exception):
        self.stop()
