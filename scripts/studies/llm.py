"""Continuous batching: its speed and memory, and its fits to real benchmarks."""

import os
import tempfile
import tracemalloc
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
from measuring import baseline, command, row, table, timed

import tandemq as tq
from tandemq.examples import file_of

TARGETS = "--subject-to ttft_p99<=200ms --subject-to tpot_p99<=10ms"


def llm():
    chat = tq.example("llm_chat")
    table("`llm_chat`, one replication", "µs a request", "peak MB of arrays")
    for count in 10**5, 10**6, 10**7:
        options = {"warmup": 0, "horizon": count / chat.arrivals.rate, "replications": 1}
        seconds = timed(lambda options=options: tq.simulate(chat, **options), 2)[0]
        tracemalloc.start()
        tq.simulate(chat, **options)
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        row(f"{count:,} requests", f"{1e6 * seconds / count:.2f}", f"{peak / 1e6:.1f}")
    if "TANDEMQ_DATA" not in os.environ:
        print("\nSet TANDEMQ_DATA for the rows on real logs.")
        return
    with tempfile.TemporaryDirectory() as folder, warnings.catch_warnings(action="ignore"):
        data, path = Path(os.environ["TANDEMQ_DATA"]), Path(folder) / "server.toml"
        path.write_text(file_of("llm_chat").read_text().replace("memory = ", "# memory = "))
        _guide(data, path)
        _foretold(data, tq.load(path))
        _halves(data, chat)


def _guide(data, path):
    columns = "--size-column ContextTokens --output-column GeneratedTokens"
    fitting = command(f"fit steps {data / 'vllm_loads_to_fit.csv'} --even --into {path}")[0]
    command(f"fit arrivals {data / 'azure_conversations.csv'} --replay {columns} --into {path}")
    search = f"optimize {path} --vary stage2.servers=1:32 --minimize stage2.servers {TARGETS}"
    times = {"`fit steps`, 42 loads": fitting, "the guide's search": command(search)[0]}
    for servers in 2, 20:
        hour = tq.load(path, {"stage2.servers": servers})
        name = f"a replay of the Azure hour on {servers} replicas, once loaded"
        times[name] = timed(lambda hour=hour: tq.simulate(hour))[0]
    table("work", "seconds", "baseline solves")
    for name, seconds in times.items():
        row(name, f"{seconds:.3g}", f"{seconds / baseline():.2g}")


def _foretold(data, fitted):
    """Each load is simulated as a user would state it, for 20,000 requests after 2,000."""
    misses = []
    for load in pd.read_csv(data / "vllm_loads_to_foretell.csv").itertuples():
        gap = 1000 / load.requests_per_s
        arrivals = {"kind": "renewal", "gaps": {"kind": "deterministic", "value": gap}}
        for key, mean in ("size", load.prompt_tokens), ("output", load.output_tokens):
            arrivals[key] = {"kind": "uniform", "low": mean / 2, "high": 1.5 * mean}
        scenario = fitted.replace({"arrivals": arrivals, "stage2.servers": 1})
        run = tq.simulate(
            scenario, warmup=0, horizon=22_000 * gap, bins=2_000 * gap, replications=2
        )
        late = [span["measures"] for span in run.to_dict()["bins"][1:]]
        model = [np.mean([span[name]["value"] for span in late]) for name in ("ttft", "tpot")]
        misses.append(np.abs(np.divide(model, [load.ttft_ms, load.tpot_ms]) - 1))
    table(f"errors on {len(misses)} loads of other lengths", "TTFT", "TPOT")
    for name, percent in ("median", 50), ("90th percentile", 90), ("worst", 100):
        row(name, *(f"{miss:.1%}" for miss in np.percentile(misses, percent, axis=0)))


def _halves(data, chat):
    table("fitted on the first half, the second", "TTFT", "TPOT", "not pinned down")
    for name, seats, memory in ("4090", 256, 41_408), ("pro6000", 128, None):
        limits = {"stage2.max_group": seats, "stage2.max_size": 2048, "stage2.memory": memory}
        fit = tq.fit_steps(data / f"vllm_requests_{name}.csv", scenario=chat.replace(limits))
        misses = (f"{pair.miss:+.1%}" for pair in fit.backtest[0].measures.values())
        row(name, *misses, ", ".join(fit.unpinned))
