"""Run a retraining round for each site of a fleet: the canaries first, and the rest only if those do well."""

import threading
from collections.abc import Iterator, Sequence
from contextlib import suppress
from queue import Empty, SimpleQueue

from sunahead.config.file import Config
from sunahead_trainer.fleet.canary import canary_problem, mark_followed
from sunahead_trainer.fleet.retraining import RetrainPlan, RetrainRound
from sunahead_trainer.fleet.round_record import UNFINISHED, RoundOutcome
from sunahead_trainer.fleet.workers import Workers

# Each running round has a history in memory, and at times three sockets. `select` takes only about a thousand.
MAX_THREADS = 200


def roll_out(
    canaries: Sequence[Config], others: Sequence[Config], plan: RetrainPlan, workers: Workers, soak: bool
) -> Iterator[RoundOutcome]:
    """Yield each site's outcome when it is known. With `soak`, the canaries must also have passed probation."""
    canary_by_id = {config.site.id: config for config in canaries}
    is_staged = bool(others and plan.key)
    soaks = soak and is_staged
    reasons_to_hold = []
    for outcome in _run_rounds([RetrainRound(config, plan, soaks) for config in canaries], workers):
        yield outcome
        if outcome.result in UNFINISHED:
            reasons_to_hold.append(f"the canary {outcome.site} is not done")
        elif is_staged:
            problem = canary_problem(canary_by_id[outcome.site], plan, soak)
            if problem:
                reasons_to_hold.append(f"the canary {outcome.site} {problem}")
    if reasons_to_hold:
        yield from (RoundOutcome(config.site.id, "held", min(reasons_to_hold)) for config in others)
        return
    yield from _run_rounds([RetrainRound(config, plan) for config in others], workers)
    if soaks:
        for config in canaries:
            mark_followed(config, plan)


def _run_rounds(rounds: Sequence[RetrainRound], workers: Workers) -> Iterator[RoundOutcome]:
    """Run rounds in daemon threads, which Ctrl-C does not wait for. That is safe, as every file is replaced whole."""
    waiting: SimpleQueue[RetrainRound] = SimpleQueue()
    outcomes: SimpleQueue[RoundOutcome] = SimpleQueue()
    for each in rounds:
        waiting.put(each)

    def run_waiting() -> None:
        with suppress(Empty):
            while True:
                outcomes.put(waiting.get_nowait().run(workers))

    # More threads than workers, so that no worker is idle during a pull or a push.
    for _ in range(min(2 * workers.count + 2, MAX_THREADS, len(rounds))):
        threading.Thread(target=run_waiting, daemon=True).start()
    for _ in rounds:
        yield outcomes.get()
