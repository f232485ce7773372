"""A JSON Schema of scenario files, with which editors complete keys and mark mistakes."""

from typing import Any

from pydantic.json_schema import GenerateJsonSchema

from tandemq_core.scenario.model import Scenario
from tandemq_core.support.units import SCENARIO_UNITS, UNIT_NAMES

PYTHON_LAW = "Custom"  # which no file can hold


class _ForFiles(GenerateJsonSchema):
    def field_title_should_be_set(self, schema: Any) -> bool:
        return False


def schema() -> dict[str, Any]:
    whole = Scenario.model_json_schema(schema_generator=_ForFiles)
    del whole["$defs"][PYTHON_LAW]
    for table in whole["$defs"].values():
        if "kind" in table.get("properties", {}):
            table["required"] = ["kind", *table.get("required", [])]
    spellings = [name for name, unit in UNIT_NAMES.items() if unit in SCENARIO_UNITS]
    whole["properties"]["time_unit"] = {"enum": spellings}
    whole["properties"]["$schema"] = {"type": "string"}
    heading = {"title": "tandemq scenario", "description": "A two-stage queue with group service."}
    return {"$schema": _ForFiles.schema_dialect, **_tidied(whole), **heading}


def _tidied(part: Any) -> Any:
    """Without Python's own law, and without the null defaults that TOML cannot write."""
    if isinstance(part, list):
        return [_tidied(entry) for entry in part if entry != {"$ref": f"#/$defs/{PYTHON_LAW}"}]
    if isinstance(part, dict):
        return {key: _tidied(entry) for key, entry in part.items() if entry is not None}
    return part
