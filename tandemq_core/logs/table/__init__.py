"""The table in a log: its header, what each column is, and which rows are data."""

from tandemq_core.logs.table.columns import Column
from tandemq_core.logs.table.opening import open_table
from tandemq_core.logs.table.table import Table

__all__ = ["Column", "Table", "open_table"]
