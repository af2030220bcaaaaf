"""What a run says at its end of failed cells, failed replicates and the study's warnings."""

from __future__ import annotations

from fmado_dist.engine.results.troubles import FAILURES, Problem, Troubles, read_troubles
from fmado_dist.engine.run.plan import Plan
from fmado_dist.engine.spec.layout import Position
from fmado_dist.engine.spec.recipe import TimeIsUp, describe
from fmado_dist.engine.store.stopped import read_stopped, write_stopped
from fmado_dist.errors import FmadoWarning, RunError, warn

_LISTED_FAILURES = 10
_LISTED_PROBLEMS = 3


def report_failures(plan: Plan, stopped: dict[Position, str], is_edited: bool) -> int:
    """Warn of failed replicates and return their number; raise if whole cells failed."""
    ledger = plan.ledger
    earlier = read_stopped(ledger.storage)
    elsewhere = {cell: text for cell, text in earlier.items() if not plan.in_grid[cell]}
    if earlier or stopped:
        write_stopped(ledger.storage, elsewhere | stopped)

    troubles = read_troubles(ledger, plan.in_grid)
    done = ledger.finished().total
    if troubles.failed:
        share = f"{troubles.failed.total():,} of {done[plan.in_grid].sum():,} replicates failed"
        heading = f"{share}. Summaries leave them out, which can bias a study"
        heading += troubles.advice(ledger.layout.block_size)
        has_timed_out = any(TimeIsUp.__name__ in one.message for one in troubles.problems)
        if is_edited or has_timed_out:
            heading += ". They are not computed again, except in a new store"
        warn(_listed(heading, troubles.of_kind(*FAILURES)), FmadoWarning)
    if warned := troubles.of_kind("warning"):
        warn(_listed("the study gave warnings", warned), FmadoWarning)

    failed_cells = _mostly_failed(plan, troubles) | stopped
    if failed_cells:
        raise RunError(_list_cells(failed_cells, plan.grid.cell_count))
    return troubles.failed.total()


def _listed(heading: str, problems: list[Problem]) -> str:
    lines = [f"{heading}:", *map(str, problems[:_LISTED_PROBLEMS])]
    if len(problems) > _LISTED_PROBLEMS:
        lines.append(
            f"and {len(problems) - _LISTED_PROBLEMS} more kinds, which `fmado status` lists"
        )
    return "\n  ".join(lines)


def _mostly_failed(plan: Plan, troubles: Troubles) -> dict[Position, str]:
    messages = {}
    for position, failed in troubles.failed.items():
        done = sum(plan.ledger.counts[position].values())
        if failed > done / 2:
            cell = describe(plan.point(position))
            messages[position] = (
                f"cell ({cell}): {failed:,} of its {done:,} replicates raised or are infinite"
            )
    return messages


def _list_cells(failures: dict[Position, str], cell_count: int) -> str:
    lines = [f"{len(failures)} of {cell_count} cells failed; the others are finished."]
    for position in sorted(failures)[:_LISTED_FAILURES]:
        lines.append(failures[position])
    if len(failures) > _LISTED_FAILURES:
        lines.append(f"and {len(failures) - _LISTED_FAILURES} more")
    return "\n  ".join(lines)
