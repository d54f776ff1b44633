"""Workers that write, sweep and deliver, with time passed in."""

from tests.estimation.test_changes import flood, usual


def tell(workers):
    for worker in workers:
        worker.sweep()
    for worker in workers:
        delivery = worker.engine.delivery
        while worker.run(delivery.deliver(*delivery.targets)):
            pass


def start(workers, clock, names=("s",), symbol="flooder"):
    """Twenty usual minutes, and then one of flood."""
    for name in names:
        history = {clock.now - 60 * (20 - at): step for at, step in enumerate(usual()[:20])}
        workers[0].write_tally(history | {None: flood(usual()[20], 0, symbol, 900)}, name=name)
    clock.now += 60
    tell(workers)


def live(workers, clock, steps):
    for step in steps:
        workers[0].write(step)
        clock.now += 60
        tell(workers)
