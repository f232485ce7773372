"""A log of a million rows, read by each kind of fit."""

import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
from measuring import command, row, table
from releases import EARLIER

ROWS = 1_000_000
FITS = {
    "timestamps": "arrivals {} --column arrived --phases 1",
    "a date and a time of day": "arrivals {} --column time --phases 1",
    "durations, with a condition": "duration {} --column wait --where shop=Bonn --law exponential",
    "a start and an end": "duration {} --since arrived --column done --law exponential",
}


def write_log(path):
    rng = np.random.default_rng(1)
    seconds = rng.exponential(2, ROWS).cumsum()
    arrived = pd.Timestamp("2024-06-03") + pd.to_timedelta(seconds.round(3), unit="s")
    wait = rng.exponential(60, ROWS).round(2)
    columns = {
        "shop": rng.choice(["Bonn", "Leeds"], ROWS),
        "arrived": arrived,
        "done": arrived + pd.to_timedelta(wait, unit="s"),
        "date": arrived.date,
        "time": arrived.strftime("%H:%M:%S"),
        "wait": wait,
    }
    pd.DataFrame(columns).to_csv(path, index=False)


def reading():
    table("a million rows", "seconds", "peak MB", *["against the earlier release"] * bool(EARLIER))
    with tempfile.TemporaryDirectory() as folder:
        write_log(path := Path(folder) / "log.csv")
        for name, words in FITS.items():
            seconds, peak = command(line := f"fit {words.format(path)}")
            cells = [f"{seconds:.3g}", f"{peak:.0f}"]
            if EARLIER:
                cells.append(f"{seconds / command(line, EARLIER, PYTHONPATH=EARLIER)[0]:.2f}")
            row(name, *cells)
