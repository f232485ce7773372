"""The time and memory of `fit scenario`, on a call centre's log and on one of two stages."""

import tempfile
from pathlib import Path

from measuring import baseline, command, row, table

from tests.fitting import depots, journeys


def _calls(rows):
    """About 1,000 a day, with timestamps. Its servers need calibrating."""
    return journeys.with_timestamps(journeys.call_centre(1, days=round(rows / 980)))


def _orders(rows):
    return journeys.with_timestamps(
        (journeys.simulated(journeys.DEPOT, rows / 0.717) * 60).round(3)
    )


def _depot(rows):
    """With a way back, and fifty zones."""
    depot = depots.Depot(
        rate=1, drivers=50, trips=tuple(range(10, 60)), way_back=20, least=3, timer=30
    )
    return depots.log(depot, round(rows / depots.DAY), 1)


def whole_model(sizes=(100_000, 1_000_000)):
    table("`fit scenario`", "rows", "seconds", "baseline solves", "peak MB")
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "log.csv"
        for name, made in {
            "calls, calibrated": _calls,
            "two stages": _orders,
            "depot": _depot,
        }.items():
            for rows in sizes:
                (log := made(rows)).to_csv(path, index=False)
                classes = "--class-column zone" * ("zone" in log)
                seconds, peak = command(f"fit scenario {path} --time-zone UTC {classes}")
                row(
                    name,
                    f"{len(log):,}",
                    f"{seconds:.3g}",
                    f"{seconds / baseline():.2g}",
                    f"{peak:.0f}",
                )
