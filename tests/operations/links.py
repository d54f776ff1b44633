"""A link that lasts for one piece of work."""

import asyncio

from entropyd.core.config import Config
from entropyd.store.link import Link


def using(url, work, *, timeout_s=10, wait_replicas=0):
    async def run():
        link = Link(Config(url, redis_timeout_s=timeout_s, wait_replicas=wait_replicas))
        try:
            return await work(link)
        finally:
            await link.close()

    return asyncio.run(run())


def warnings_of(url):
    return using(url, lambda link: link.check_server())
