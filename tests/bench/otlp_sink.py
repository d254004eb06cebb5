"""Takes OTLP over HTTP and throws it away. GET says how many bytes came."""

import asyncio

import uvloop
from aiohttp import web


async def main():
    received = 0

    async def handle(request):
        nonlocal received
        received += len(await request.read())
        return web.Response(text=str(received) if request.method == "GET" else "")

    runner = web.ServerRunner(web.Server(handle, access_log=None))
    await runner.setup()
    await web.TCPSite(runner, "127.0.0.1", 0).start()
    print(f"http://127.0.0.1:{runner.addresses[0][1]}", flush=True)
    await asyncio.Future()


if __name__ == "__main__":
    uvloop.run(main())
