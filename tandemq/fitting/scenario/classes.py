"""What tells a log's classes apart: their laws, their priorities, and who shares a group."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any

import numpy as np
from scipy import stats

from tandemq.fitting.scenario.entry import Entry
from tandemq.fitting.scenario.groups import Groups
from tandemq.fitting.scenario.laws import stretched
from tandemq_core.logs import Labels
from tandemq_core.scenario.edits import edited
from tandemq_core.support.arrays import Flags, Floats, Indices
from tandemq_core.support.spelling import option

OwnEntries = Iterator[tuple[int, Entry]]  # by the class's number, with a key such as stage1.service

_CHANCE = 1e-3  # that like classes are taken to differ
_STRAYS = 0.02  # the share that may break a rule
_NOTABLE = 0.03  # a difference between means
_FEWEST, _FEWEST_FOR_A_SHAPE = 5, 50
_MOST_SHAPES = 8  # classes whose law is fitted afresh; the others stretch the common one
_FEWEST_OVERTAKINGS = 20
_FITTED = ("service", "patience", "leave_probability")


def own_laws(
    common: Entry, kinds: Indices, ratios: Floats, fit: Callable[[Flags], Entry]
) -> OwnEntries:
    """`ratios` are durations over their means under the `common` law, or nan if unknown."""
    known = np.isfinite(ratios)
    samples = {kind: ratios[known & (kinds == kind)] for kind in np.unique(kinds).tolist()}
    samples = {kind: own for kind, own in samples.items() if len(own) >= _FEWEST}
    if len(samples) < 2 or np.ptp(ratios[known]) < 1e-6:
        return
    others = (ratios[known & (kinds != kind)] for kind in samples)
    tests = (
        stats.ks_2samp(*pair, method="asymp") for pair in zip(samples.values(), others, strict=True)
    )
    if any(test.pvalue < _CHANCE / len(samples) and test.statistic > _NOTABLE for test in tests):
        means = {kind: own.mean() / ratios[known].mean() for kind, own in samples.items()}
        yield from _each(
            common, kinds, {kind: len(own) for kind, own in samples.items()}, means, fit
        )


def own_patience(
    common: Entry, kinds: Indices, waits: Floats, gone: Flags, fit: Callable[[Flags], Entry]
) -> OwnEntries:
    """Classes differ if they give up at different rates for each unit of time waited."""
    if common.value is None or not waits.any():
        return
    events, exposure = (np.bincount(kinds, x).astype(float) for x in (gone, waits))
    due = exposure * events.sum() / exposure.sum()
    told = np.flatnonzero(due >= _FEWEST)
    if (
        len(told) < 2
        or stats.chi2.sf(((events - due)[told] ** 2 / due[told]).sum(), len(told) - 1) > _CHANCE
    ):
        return
    for kind in told[events[told] == 0].tolist():
        yield kind, Entry(common.key, {"kind": "exponential", "rate": 0}, "nobody gave up")
    counts = {kind: int(events[kind]) for kind in told.tolist() if events[kind]}
    yield from _each(
        common, kinds, counts, {kind: due[kind] / events[kind] for kind in counts}, fit
    )


def _each(
    common: Entry,
    kinds: Indices,
    counts: Mapping[int, int],
    factors: Mapping[int, float],
    fit: Callable[[Flags], Entry],
) -> OwnEntries:
    for place, kind in enumerate(sorted(counts, key=counts.__getitem__, reverse=True)):
        if place < _MOST_SHAPES and counts[kind] >= _FEWEST_FOR_A_SHAPE:
            yield kind, fit(kinds == kind)
        else:
            origin = f"the common law, stretched to the mean of its own {counts[kind]:,}"
            yield kind, Entry(common.key, stretched(common.value, float(factors[kind])), origin)


def own_shares(key: str, kinds: Indices, happened: Flags) -> OwnEntries:
    """Each class's share of those to whom something happened, if they differ."""
    counts, hits = np.bincount(kinds), np.bincount(kinds, happened)
    told = np.flatnonzero(counts >= _FEWEST_FOR_A_SHAPE)
    table = np.array([hits, counts - hits])[:, told]
    if len(told) > 1 and table.any(axis=1).all() and stats.chi2_contingency(table)[1] < _CHANCE:
        for kind in told.tolist():
            origin = f"{hits[kind]:,.0f} of {counts[kind]:,}"
            yield kind, Entry(key, float(hits[kind] / counts[kind]), origin)


def priorities(
    key: str, kinds: Indices, joined: Floats, ready: Floats, started: Floats
) -> OwnEntries:
    """A class goes before one that it often overtakes, and that hardly ever overtakes it."""
    count = int(kinds.max()) + 1
    overtakes = np.zeros((count, count))
    for kind in np.unique(kinds):
        own = np.flatnonzero(kinds == kind)
        own = own[np.lexsort((joined[own], started[own]))]
        following = started[own].searchsorted(started, "right")
        passed = own[following.clip(max=len(own) - 1)]
        is_passed = (following < len(own)) & (joined[passed] < joined) & (ready[passed] < started)
        overtakes[:, kind] = np.bincount(kinds, is_passed, count)
    goes_before = (overtakes >= _FEWEST_OVERTAKINGS) & (_STRAYS * overtakes >= overtakes.T)
    ranks = np.zeros(count, np.int64)
    for _ in range(count):  # the longest chain of classes before each
        ranks = (goes_before * (ranks[:, None] + 1)).max(axis=0)
    for kind in np.flatnonzero(ranks).tolist():
        yield kind, Entry(key, int(ranks[kind]), "it is overtaken by the classes of lower numbers")


def of_groups(groups: Groups, labels: Indices) -> Indices | None:
    """Each group's label, if hardly any group mixes them. `labels` is by the log's row."""
    own = labels[groups.rows]
    mixed = np.maximum.reduceat(own, groups.firsts) > np.minimum.reduceat(own, groups.firsts)
    is_kept_apart = mixed.sum() <= _STRAYS * (groups.sizes > 1).sum()
    return own[groups.firsts] if is_kept_apart and np.ptp(own) else None


def unused_column(groups: Groups, columns: Mapping[str, Indices]) -> Iterator[str]:
    """A doubt if customers overtake each other, and a column shows lines in which they do not."""
    picked = np.repeat(groups.picked, groups.sizes)

    def overtakings(labels: Indices) -> float:
        order = np.lexsort((groups.joined, labels))
        is_same = (np.diff(labels[order]) == 0) & (np.diff(groups.joined[order]) > 0)
        return float(np.mean(is_same & (np.diff(picked[order]) < -groups.tick)))

    in_all = overtakings(np.zeros(len(picked), np.int64))
    if in_all < 0.03 or (groups.sizes > 1).sum() < _FEWEST_OVERTAKINGS:
        return
    apart = (name for name, labels in columns.items() if of_groups(groups, labels) is not None)
    explaining = [name for name in apart if overtakings(columns[name][groups.rows]) < in_all / 10]
    if explaining:
        name = min(explaining, key=lambda name: len(np.unique(columns[name])))
        yield (
            f"No group mixes the names in the column {name!r}, and the model's groups take anyone."
            f" It may need too few servers. Fit again with {option('class_column', name)}."
        )


def rare_names(labels: Labels) -> Iterator[str]:
    """A note on classes so small that they may be slips of the pen."""
    if rare := [repr(labels.names[at]) for at in np.flatnonzero(labels.counts < _FEWEST)]:
        yield f"These classes have under {_FEWEST} customers. Are they misspelt? {', '.join(rare)}."


def entries(labels: Labels, own: Sequence[tuple[int, Entry]], stated: Any) -> Iterator[Entry]:
    """That of the whole list, and then each class's own. `stated` classes keep their other keys."""
    listed = (
        [kind for kind in stated if isinstance(kind, Mapping)] if isinstance(stated, list) else []
    )
    known = {str(kind.get("name")).strip().casefold(): kind for kind in listed}
    tables = []
    for number, name in enumerate(labels.names):
        share = float(labels.counts[number] / labels.counts.sum())
        table = _without_fitted(known.pop(name.casefold(), {"name": name})) | {"share": share}
        tables.append(
            edited(table, {entry.key: entry.value for kind, entry in own if kind == number})
        )
    tables += [{**kind, "share": 0} for kind in known.values()]
    yield Entry("classes", tables, f"the shares of {len(labels.names)} names, and what differs")
    for number, entry in own:
        name = str(tables[number]["name"])
        step = number + 1 if set(name) & set(".[]") else name
        yield entry._replace(key=f"classes.{step}.{entry.key}")


def _without_fitted(table: Mapping[str, Any]) -> dict[str, Any]:
    return {
        key: _without_fitted(value)
        if key.startswith("stage") and isinstance(value, Mapping)
        else value
        for key, value in table.items()
        if key not in _FITTED
    }
