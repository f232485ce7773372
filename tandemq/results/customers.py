"""An event log, turned into a row for each customer."""

from typing import TYPE_CHECKING, Literal

from tandemq_core.scenario.model import Scenario

if TYPE_CHECKING:
    import pandas as pd


def by_customer(events: "pd.DataFrame", scenario: Scenario) -> "pd.DataFrame":
    """A time is empty where it did not happen. One who returned has its last service."""
    import pandas as pd

    def last(event: str, column: Literal["time", "server", "group", "class"]) -> "pd.Series":
        rows = events[events["event"] == event].drop_duplicates("customer", keep="last")
        return rows.set_index("customer")[column]

    columns = {"arrived": last("arrive", "time")}
    if scenario.stage1:
        columns |= {"started": last("start", "time"), "finished": last("finish", "time")}
    if scenario.stage2:
        columns |= {"picked": last("pickup", "time"), "done": last("done", "time")}
    columns["gave_up"] = last("abandon", "time")
    for stage in scenario.stages:
        name = f"server{stage}" if scenario.stages[1:] else "server"
        columns[name] = last("start" if stage == 1 else "pickup", "server")
    if scenario.stage2:
        columns["group"] = last("pickup", "group")
    if scenario.classes:
        columns["class"] = last("arrive", "class")
    return pd.DataFrame(columns, index=columns["arrived"].index)
