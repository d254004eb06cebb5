"""The floor for an order, on nats-py alone: two request hops, two JetStream acknowledgements and one TCP echo."""

import asyncio
import collections
import sys

import nats
import uvloop

SUBJECT = "bare.rpc"


class Echo(asyncio.Protocol):
    def connection_made(self, transport):
        self.transport = transport

    def data_received(self, data):
        self.transport.write(data)


class Asker(asyncio.Protocol):
    def __init__(self):
        self.waiting = collections.deque()

    def data_received(self, data):
        for _ in range(data.count(b"\n")):
            self.waiting.popleft().set_result(None)


async def serve(connection, subject, handle):
    tasks = set()

    async def accept(message):
        tasks.add(task := asyncio.create_task(handle(message)))
        task.add_done_callback(tasks.discard)

    await connection.subscribe(subject, cb=accept)
    await connection.flush()
    await connection.flush()


async def router(url):
    connection = await nats.connect(url)

    async def forward(message):
        reply = await connection.request("bare.adapter", message.data, timeout=30)
        await connection.publish(message.reply, reply.data)

    await serve(connection, SUBJECT, forward)


async def adapter(url, port):
    loop = asyncio.get_running_loop()
    connection = await nats.connect(url)
    stream = connection.jetstream(timeout=30)
    await stream.add_stream(name="BARE", subjects=["bare.order.*"])
    transport, asker = await loop.create_connection(Asker, "127.0.0.1", int(port))

    async def place(message):
        subject = f"bare.order.{message.reply.rpartition('.')[2]}"
        await stream.publish(subject, message.data)
        asker.waiting.append(echoed := loop.create_future())
        transport.write(message.data + b"\n")
        await echoed
        await stream.publish(subject, message.data)
        await connection.publish(message.reply, message.data)

    await serve(connection, "bare.adapter", place)


async def echo():
    server = await asyncio.get_running_loop().create_server(Echo, "127.0.0.1", 0)
    return server.sockets[0].getsockname()[1]


async def main(role, *arguments):
    print(await {"router": router, "adapter": adapter, "echo": echo}[role](*arguments), flush=True)
    await asyncio.Future()


if __name__ == "__main__":
    uvloop.run(main(*sys.argv[1:]))
