"""Lets a test drive web3.py, with its retries off.

It reads one JSON command a line, runs each at once, and writes one JSON line for each reply,
head, log or error. integration/clients/driver.ts is the other end, and describes the lines.
"""

import asyncio
import json
import sys

from web3 import AsyncHTTPProvider, AsyncWeb3, WebSocketProvider
from web3.middleware import SignAndSendRawMiddlewareBuilder

checksummed = AsyncWeb3.to_checksum_address
# asyncio holds a task only weakly.
tasks = set()


def emit(**line):
    print(AsyncWeb3.to_json(line), flush=True)


def spawn(work, **reply):
    async def run():
        try:
            result = await work
            emit(**reply, result=result)
        except Exception as error:
            emit(**reply, error=repr(error))

    task = asyncio.create_task(run())
    tasks.add(task)
    task.add_done_callback(tasks.discard)


class Driver:
    def __init__(self, w3, setup):
        self.w3 = w3
        self.setup = setup
        self.poll_seconds = setup["pollMs"] / 1000
        account = w3.eth.account.from_key(setup["key"])
        w3.middleware_onion.inject(SignAndSendRawMiddlewareBuilder.build(account), layer=0)
        w3.eth.default_account = account.address

    async def deploy(self):
        factory = self.w3.eth.contract(abi=self.setup["abi"], bytecode=self.setup["bytecode"])
        return await factory.constructor().transact()

    async def ping(self, contract, value):
        deployed = self.w3.eth.contract(checksummed(contract), abi=self.setup["abi"])
        return await deployed.functions.ping(value).transact()

    async def receipt(self, hash):
        receipt = await self.w3.eth.wait_for_transaction_receipt(hash, poll_latency=self.poll_seconds)
        return {"isSuccess": receipt["status"] == 1, "contractAddress": receipt["contractAddress"]}

    async def balances(self, addresses):
        addresses = map(checksummed, addresses)
        if self.setup["isBatching"]:
            async with self.w3.batch_requests() as batch:
                for address in addresses:
                    batch.add(self.w3.eth.get_balance(address))
                balances = await batch.async_execute()
        else:
            balances = await asyncio.gather(*map(self.w3.eth.get_balance, addresses))
        return [hex(balance) for balance in balances]

    async def follow(self, contract):
        eth, criteria = self.w3.eth, {"address": checksummed(contract)}
        if self.setup["transport"] == "HTTP":
            spawn(self.poll(await eth.filter("latest"), await eth.filter(criteria)))
        else:
            heads, logs = await eth.subscribe("newHeads"), await eth.subscribe("logs", criteria)
            spawn(self.listen({heads: "head", logs: "log"}))

    async def poll(self, blocks, logs):
        while True:
            for block_hash in await blocks.get_new_entries():
                emit(head=await self.w3.eth.get_block(block_hash))
            for log in await logs.get_new_entries():
                emit(log=log)
            await asyncio.sleep(self.poll_seconds)

    async def listen(self, kinds):
        async for message in self.w3.socket.process_subscriptions():
            emit(**{kinds[message["subscription"]]: message["result"]})
        raise ConnectionError("the subscriptions ended")


async def main():
    setup = json.loads(sys.stdin.readline())
    if setup["transport"] == "HTTP":
        w3 = AsyncWeb3(AsyncHTTPProvider(setup["url"], exception_retry_configuration=None))
    else:
        w3 = await AsyncWeb3(WebSocketProvider(setup["url"], max_connection_retries=1))
    driver = Driver(w3, setup)
    while line := await asyncio.to_thread(sys.stdin.readline):
        command = json.loads(line)
        reply_id, name = command.pop("id"), command.pop("name")
        spawn(getattr(driver, name)(**command), id=reply_id)


asyncio.run(main())
