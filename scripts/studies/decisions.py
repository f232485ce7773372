"""The trial of decisions: from a depot's log to the fewest drivers, held against the truth."""

import tempfile
import warnings
from collections import Counter
from pathlib import Path

import tandemq as tq
from tandemq_core.support.workers import in_order
from tests.fitting import depots

DAYS = 21


def decision(seed):
    """The answer less the truth, and the doubts that came with it."""
    depot = depots.drawn(seed)
    limit, share, truth = depots.question(depot, seed)
    with tempfile.TemporaryDirectory() as folder, warnings.catch_warnings(action="ignore"):
        path = Path(folder, "depot.toml")
        path.write_text(f'time_unit = "min"\n[service_levels]\ntime_in_system = {limit}\n')
        tq.fit_scenario(depots.log(depot, DAYS, seed), class_column="zone", into=path)
        found = tq.optimize(
            tq.load(path),
            {"stage2.servers": "1..24"},
            minimize="stage2.servers",
            subject_to=[f"p_done_within>={share}"],
            workers=1,
        )
    answer = found.best.set["stage2.servers"] if found.best else 25
    return answer - truth, found.doubts


def decisions(options):
    seeds = range(options.first, options.first + (options.scenarios or 100))
    tally = Counter()
    for seed, (error, doubts) in zip(
        seeds, in_order(decision, seeds, workers=options.workers or 2, processes=True), strict=True
    ):
        tally["right" if not error else "too high" if error > 0 else "too low"] += 1
        tally["doubted"] += bool(doubts)
        tally["too low without a doubt"] += error < 0 and not doubts
        if options.verbose and (error or doubts):
            print(seed, f"{error:+}", depots.drawn(seed), *doubts, sep="\n  ", flush=True)
    print(f"Of {len(seeds)} depots:", ", ".join(f"{n} {what}" for what, n in tally.items()))
    share = {
        what: tally[what] / len(seeds) for what in ("right", "doubted", "too low without a doubt")
    }
    return (
        share["right"] >= 0.9
        and share["doubted"] <= 0.2
        and share["too low without a doubt"] <= 0.02
    )
