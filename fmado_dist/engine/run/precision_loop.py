"""Running each cell until it is precise enough, or has its cap of replicates.

The run goes in rounds. In each, every open cell is filled up to its next checkpoint and then
judged. A cell closes when it is precise, when it fails, or when it has reached its cap.
"""

from __future__ import annotations

import numpy as np

from fmado_dist._checks import Bools, Ints
from fmado_dist.engine.run.dispatch import Dispatcher
from fmado_dist.engine.run.in_process import InProcess
from fmado_dist.engine.run.plan import Plan
from fmado_dist.engine.run.precision import next_checkpoint
from fmado_dist.engine.run.progress import ProgressBar
from fmado_dist.engine.store.ledger import Ledger
from fmado_dist.errors import ConvergenceWarning, warn


def run_to_precision(plan: Plan, dispatcher: Dispatcher | InProcess, bar: ProgressBar) -> None:
    """Take the open cells from checkpoint to checkpoint, judging them at each."""
    cap = plan.ledger.goal
    at_least = _furthest_replicate(plan.ledger)
    # Other cells were judged before, or hold more than the cap. The first round fills their gaps.
    needs_judging = (plan.ledger.precision > 0) & (at_least <= cap)
    is_open = plan.in_grid.copy()
    target = cap.copy()
    imprecise_cells = 0

    while is_open.any():
        for position in plan.cells(is_open & needs_judging):
            checkpoint = next_checkpoint(int(at_least[position]))
            target[position] = min(checkpoint, cap[position])
        _fill(plan, dispatcher, is_open, target)

        is_open &= needs_judging
        _judge(plan, dispatcher, is_open, target)
        for position in (*dispatcher.total.precise, *dispatcher.total.failures):
            is_open[position] = False
        at_cap = is_open & (target == cap)
        imprecise_cells += int(at_cap.sum())
        is_open &= ~at_cap

        at_least = target + 1
        bar.set_remaining(int((cap - target)[is_open].sum()))

    if imprecise_cells:
        warn(
            f"{imprecise_cells} of {plan.grid.cell_count} cells reached the cap of "
            f"{plan.grid.replicates:,} replicates before the precision {plan.grid.precision:g}"
            " (a value that has not varied counts as imprecise)",
            ConvergenceWarning,
        )


def _furthest_replicate(ledger: Ledger) -> Ints:
    """Return where each cell's last finished chunk ends, whatever gaps lie before it."""
    furthest = np.zeros_like(ledger.goal)
    size = ledger.layout.chunk_replicates
    for position, chunks in ledger.counts.items():
        ends = [chunk * size + count for chunk, count in chunks.items()]
        furthest[position] = max(ends, default=0)
    return furthest


def _fill(plan: Plan, dispatcher: Dispatcher | InProcess, chosen: Bools, target: Ints) -> None:
    """Bring the `chosen` cells up to `target` replicates, with their exact values."""
    goal = np.where(chosen, target, 0)
    dispatcher.run(plan.units(goal, chosen), plan.work(goal).units)


def _judge(plan: Plan, dispatcher: Dispatcher | InProcess, chosen: Bools, target: Ints) -> None:
    """Have the workers test the `chosen` cells. Those that pass join `dispatcher.total.precise`."""
    units = list(plan.judgements(target, chosen))
    dispatcher.run(iter(units), len(units))
