"""A verdict in words: what agreed, what did not, and what the run could not check."""

from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from enum import StrEnum
from statistics import median

from validation.checks import Compared, ComparedBin, Verdict


class Unchecked(StrEnum):
    """Why a value was neither confirmed nor refuted."""

    TOO_LITTLE = "seen too little to tell"
    TOLERANCE = "the tolerance is too wide to tell"
    NO_VALUE = "no exact value"
    UNDEFINED = "undefined"
    FAR_TAIL = "too near 0 or 1, or beyond the likeliest values"
    NO_TEST = "validate has no test for it"
    KEY = "no exact value has checked this key"
    PICKUP_RULE = "the solver cannot follow a pickup rule"


def tally(checks: Mapping[str, Compared], bins: Sequence[ComparedBin], confidence: float) -> str:
    whole = Counter(check.verdict for check in checks.values() if check.verdict)
    votes = Counter(
        estimate.verdict
        for span in bins
        for estimate in span.estimates.values()
        if estimate.verdict
    )
    in_bins = f", and {votes['agree']:,} of {votes.total():,} values in the bins" if bins else ""
    return (
        f"{whole['agree']} of {whole.total()} measures agree{in_bins}, with {100 * confidence:g}%"
        " intervals that hold together."
    )


def misses(
    checks: Mapping[str, Compared], bins: Sequence[ComparedBin], inputs: Mapping[str, Verdict]
) -> Iterator[str]:
    if wrong := [name for name, check in checks.items() if check.verdict == "disagree"]:
        yield f"Outside its interval: {', '.join(wrong)}."
    missed = Counter(
        name
        for span in bins
        for name, estimate in span.estimates.items()
        if estimate.verdict == "disagree"
    )
    if missed:
        places = (f"{name} in {count:,}" for name, count in missed.items())
        yield f"Outside its interval, of {len(bins):,} bins: {', '.join(places)}."
    if astray := [name for name, verdict in inputs.items() if verdict == "disagree"]:
        yield f"The random draws missed their known mean: {', '.join(astray)}."


def omissions(unchecked: Mapping[str, Unchecked]) -> Iterator[str]:
    for reason in Unchecked:
        if names := [name for name in unchecked if unchecked[name] == reason]:
            listed = "every measure" if reason == Unchecked.PICKUP_RULE else ", ".join(names)
            yield f"Unchecked ({reason}): {listed}."


def power(checks: Mapping[str, Compared], bins: Sequence[ComparedBin]) -> Iterator[str]:
    """How small a fault the run would have seen."""
    seen = {name: check.resolution for name, check in checks.items() if check.resolution}
    if seen:
        # A fault of one half-width is caught half the time; one of two, nearly always.
        best = min(seen, key=seen.__getitem__)
        worst = max(seen, key=seen.__getitem__)
        faults = [f"{_percent(2 * seen[best])} in {best}"]
        if len(seen) > 2:
            faults.append(f"{_percent(2 * median(seen.values()))} in a typical measure")
        if worst != best and seen[worst] < 0.5:
            faults.append(f"{_percent(2 * seen[worst])} in {worst}")
        yield f"This run would have seen a fault of {', or '.join(faults)}."
    if sharp := [
        estimate.resolution
        for span in bins
        for estimate in span.estimates.values()
        if estimate.verdict and estimate.resolution
    ]:
        yield f"In a bin it would typically take {_percent(2 * median(sharp))}."


def _percent(share: float) -> str:
    return f"{float(f'{100 * share:.2g}'):g}%"
