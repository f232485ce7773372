"""Which column of a log of customers tells which event."""

import re
from collections.abc import Mapping
from itertools import combinations, islice

from tandemq_core.logs.cells import NULLS, Cell
from tandemq_core.logs.options import Name
from tandemq_core.logs.table import Column, Table
from tandemq_core.logs.table.columns import BLOCK, packed
from tandemq_core.logs.table.names import BRACKETS, key, words
from tandemq_core.support.errors import InputError
from tandemq_core.support.spelling import option
from tandemq_core.support.units import UNIT_NAMES

EVENTS = ("arrived", "started", "finished", "picked", "done", "gave_up")
STAGES = {1: ("started", "finished"), 2: ("picked", "done")}
ROLES = (*EVENTS, "server", "group")
SERVERS = ("server", "other_server")  # with two stages, a log may have a column for each

_MEANINGS = {
    "arrived": "when each customer arrived",
    "started": "when its service started",
    "finished": "when its service ended",
    "picked": "when its group was picked up",
    "done": "when its group was done",
    "gave_up": "when it gave up",
    "server": "who served it",
    "group": "its group",
}
_SERVICE = r"(ser|serv|service|svc|talk|pack|packing|prep|processing|work|stage1)"
_TRIP = r"(batch|group|trip|delivery|stage2)"
_QUEUE = r"(q|queue)"
_BEGIN = r"(start(ed)?|begin|began|begun)"
_END = r"(end(ed)?|finish(ed)?|complet(e|ed|ion)|exit|stop(ped)?|done)"
QUEUED = rf"(en)?queued?|{_QUEUE}(start|entry|enter(ed)?|in)|(enter|join)(ed)?{_QUEUE}"
_ANY_SERVER = r"(server|agent|operator|teller|clerk|worker|cashier|employee)"
_SERVER_AT = {
    1: rf"(packer|stage1{_ANY_SERVER}|{_ANY_SERVER}1)(id|name|no)?",
    2: rf"(driver|courier|van|vehicle|stage2{_ANY_SERVER}|{_ANY_SERVER}2)(id|name|no)?",
}
_SYNONYMS = {
    "arrived": rf"(call|customer|order|request|job)?(arriv(e|ed|al)|created|received|placed)|"
    rf"order(ed)?|enter(ed)?|entry|joined|submit(ted)?|request(ed)?|offered|check(ed)?in|{QUEUED}|"
    r"ankunft|eingang|arrivée|llegada",
    "started": rf"{_SERVICE}?{_BEGIN}{_SERVICE}?|(call)?answer(ed)?|connect(ed)?|"
    r"beginn|début|inicio",
    "finished": rf"{_SERVICE}{_END}|{_END}{_SERVICE}|packed|ready|prepared|processed",
    "picked": rf"pick(ed)?(up)?|collect(ed|ion)|dispatch(ed)?|loaded|shipped|{_TRIP}{_BEGIN}|"
    r"abgeholt|abholung",
    "done": rf"deliver(ed|y)|drop(ped)?off|{_TRIP}{_END}|geliefert|zugestellt",
    "gave_up": r"(gave|give|given|hung|hang)up|abandon(ed|ment)?|reneged?|cancel(l?ed|lation)?|"
    rf"quit|{_QUEUE}exit|left{_QUEUE}|abbruch|aufgelegt",
    "server": rf"({_ANY_SERVER}|packer|driver|courier|van|vehicle)(id|name|no)?",
    "group": r"(group|batch|trip|tour)(id|no|number)?",
}
_EITHER_END = rf"(call)?{_END}|depart(ed|ure)?|left|closed|ende|fin"
_FILLERS = {"at", "on", "of", "t", "ts", "dt", "time", "timestamp", "date", "datetime", "utc"}

_BLANKS = {*NULLS, "never", "missing", "---", "–", "—", ".", "?", "--:--", "--:--:--"}
_NOBODY = {"no_server", "no server", "no_agent", "no agent", "nobody", "unknown", "unassigned"}


def assign(table: Table, named: Mapping[str, Name | None]) -> dict[str, Column]:
    """The column of each role that the log has. In it, NULL and its kin have become empty."""
    given = {role: table.optional(name) for role, name in named.items() if name is not None}
    found = {role: column for role, column in given.items() if column}
    open_roles = [role for role in ROLES if role not in given]
    for role in open_roles:
        own = [one for one in _free(table, found) if key(one.name) == key(role)]
        found |= _only(table, role, own)
    for role in (role for role in open_roles if role not in found and role != "server"):
        found |= _only(table, role, _called(table, found, _SYNONYMS[role], role))
    if "server" in open_roles or "server" in found:
        found |= _servers(table, found)
    _pair_ends(table, found, open_roles)
    _require_stages(table, found)
    _require_apart(table, found)
    return _without_blanks(table, found)


def bare_name(column: Column) -> str:
    """What is left of "Picked up at (min)" or "pickedUpTime": "pickedup"."""
    parts = words(BRACKETS.sub("", column.name[:200]))
    kept = "".join(part for part in parts if part not in _FILLERS and part not in UNIT_NAMES)
    return re.sub(r"time(stamp)?$", "", kept)


def stage_in_name(column: Column) -> int | None:
    """The stage whose servers a column's name suggests: 2 for "driver", and None for "agent"."""
    name = bare_name(column)
    return next((at for at, pattern in _SERVER_AT.items() if re.fullmatch(pattern, name)), None)


def _servers(table: Table, found: Mapping[str, Column]) -> dict[str, Column]:
    """The column of servers, and that of the other stage if the names tell the two apart."""
    called = _called(table, found, _SYNONYMS["server"], "server")
    known = {"server": found["server"]} if "server" in found else {}
    if "started" not in found or "picked" not in found:
        return known or _only(table, "server", called)
    of_second = _called(table, found, _SERVER_AT[2], "server")
    of_first = _called(table, found, _SERVER_AT[1], "server")
    of_first = of_first or [one for one in called if one not in of_second]
    if known:
        others = of_first if stage_in_name(known["server"]) == 2 else of_second
        return {"other_server": others[0]} if len(others) == 1 else {}
    if len(called) <= 2 and len(of_first) == len(of_second) == 1:
        return {"server": of_first[0], "other_server": of_second[0]}
    return _only(table, "server", called)


def _free(table: Table, found: Mapping[str, Column]) -> list[Column]:
    return [column for column in table.columns if column not in found.values()]


def _called(table: Table, found: Mapping[str, Column], pattern: str, role: str) -> list[Column]:
    named = [one for one in _free(table, found) if re.fullmatch(pattern, bare_name(one))]
    if role not in EVENTS:
        return named
    timely = [one for one in named if _may_hold_times(one)]
    # Of start_date and start_time, the time stands for both.
    return [one for one in timely if not one.holds("date")] or timely


def _may_hold_times(column: Column) -> bool:
    """A column called "abandoned" may hold yes and no, and one called "order" its number."""
    cells = {cell for cell in column.sample if _plain(cell) not in _BLANKS}
    if cells and all(_plain(cell) in ("0", "1", 0, 1) or str(cell).isalpha() for cell in cells):
        return False
    return key(column.name) not in ("order", "request", "entry") or column.kind != "number"


def _only(table: Table, role: str, candidates: list[Column]) -> dict[str, Column]:
    if len(candidates) > 1:
        raise InputError(
            f"{table.place}: which column tells {_MEANINGS[role]}? Name one with {option(role)}: "
            f"{table.listing(candidates)}."
        )
    return {role: candidates[0]} if candidates else {}


def _pair_ends(table: Table, found: dict[str, Column], open_roles: list[str]) -> None:
    """A name such as "end" or "done" belongs to whichever stage has a start and lacks its end."""
    for (start, end), (other_start, other_end) in (STAGES.values(), reversed(STAGES.values())):
        if start not in found or end in found or end not in open_roles:
            continue
        if other_end in found and other_end in open_roles and other_start not in found:
            found[end] = found.pop(other_end)
            continue
        ends = _called(table, found, _EITHER_END, end)
        if other_start in found and other_end not in found:
            ends = [one for one in ends if end == "finished" and "finish" in bare_name(one)]
        found |= _only(table, end, ends)


def _require_stages(table: Table, found: Mapping[str, Column]) -> None:
    begun = [stage for stage in STAGES.values() if any(role in found for role in stage)]
    needed = ["arrived", *(role for stage in begun or [STAGES[1]] for role in stage)]
    if lacking := [role for role in needed if role not in found]:
        asked = " and ".join(f"{_MEANINGS[role]} with {option(role)}" for role in lacking)
        others = f" For service in groups, name {option('picked')} and {option('done')} instead."
        raise InputError(
            f"{table.place}: name the column that tells {asked}.{others * (not begun)} "
            f"Its columns: {table.listing()}."
        )


def _require_apart(table: Table, found: Mapping[str, Column]) -> None:
    """One column may tell when a customer left, or left its queue, served or not."""
    for one, other in combinations(found, 2):
        shared = {one, other} - {"gave_up"}
        harmless = shared in ({"finished"}, {"done"}, {"started"}, {"picked"})
        if found[one] is found[other] and not harmless:
            raise InputError(
                f"{table.place}: {found[one].label} is named by both {option(one)} and "
                f"{option(other)}. Give each its own column."
            )


def _plain(cell: Cell) -> Cell:
    return cell.lower() if isinstance(cell, str) else cell


def _without_blanks(table: Table, found: Mapping[str, Column]) -> dict[str, Column]:
    """A column of mostly NULL was taken for text, so it is decided anew."""
    arrived = found["arrived"]
    no_times: set[Cell] = {*_BLANKS}
    if arrived.kind != "number" or arrived.holds("stamp"):
        no_times |= {"0", "0.0", "-1", 0.0, -1.0}
    columns = list(table.columns)
    for role, column in found.items():
        blanks = no_times if role in EVENTS else _BLANKS | _NOBODY
        if blanks.isdisjoint(map(_plain, column)):
            continue
        cells = ("" if _plain(cell) in blanks else cell for cell in column)
        blocks = [packed(list(islice(cells, BLOCK))) for _ in column.blocks]
        columns[column.at] = Column(column.at, column.titles, blocks, len(arrived.sample) + 1)
    table.columns = columns
    return {role: columns[column.at] for role, column in found.items()}
