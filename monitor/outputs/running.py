"""Starts the outputs that are configured, and loads no other."""

from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager

from monitor.config.site import Config
from monitor.outputs.worker import Worker


@contextmanager
def outputs(config: Config, store_id: str, is_recording: Callable[[], bool]) -> Iterator[None]:
    with ExitStack() as stack:
        workers: list[Worker] = []
        if config.publish:
            from monitor.outputs.publish.publisher import Publisher

            workers.append(Publisher(config, config.publish, store_id))
        if config.relays:
            from monitor.outputs.relays.pins import opened
            from monitor.outputs.relays.workers import AlarmRelay, PulseRelay

            for name, relay in config.relays.items():
                coil = stack.enter_context(opened(name, relay))
                workers.append(
                    AlarmRelay(name, config, coil, is_recording) if relay.alarm else PulseRelay(name, config, coil)
                )
        for worker in workers:
            worker.start()
            stack.callback(worker.close)
        yield
