"""A day in a call centre, event by event. Callers arrive at random, wait for an agent, and may hang up first."""

import heapq
import random

import swarmdist as sd

CALLS, CALLS_PER_MINUTE, PATIENCE_MINUTES = 2000, 2.0, 3.0


def simulate(agents: int, training: float, menu: float) -> dict[str, float]:
    """`training` is in days a year, and shortens calls. A voice `menu` of so many minutes settles some by itself."""
    chance = random.Random(sd.current().seed)  # each simulation has its own, which derives from the run's
    talk_minutes, settled = 3 + 3 / (1 + training / 6), 0.35 * menu / (menu + 1)
    free_at, clock, waits, lost = [0.0] * agents, 0.0, 0.0, 0
    for _ in range(CALLS):
        clock += chance.expovariate(CALLS_PER_MINUTE)
        if chance.random() < settled:
            continue
        wait, patience = max(free_at[0] - clock, 0.0), chance.expovariate(1 / PATIENCE_MINUTES)
        waits += min(wait, patience)
        if wait > patience:
            lost += 1
        else:
            heapq.heapreplace(free_at, clock + wait + chance.expovariate(1 / talk_minutes))
    return {"wait": menu + waits / CALLS, "lost": lost / CALLS}
