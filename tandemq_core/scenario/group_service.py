"""All that may stand at stage2.service."""

from collections.abc import Mapping
from typing import Annotated, Any

from pydantic import AfterValidator, ValidationInfo, WrapValidator

from tandemq_core.scenario.contents import Continuous, Linear, Tabulated
from tandemq_core.scenario.custom import as_law
from tandemq_core.scenario.groups import (
    BetaBySize,
    BySize,
    Scaled,
    SetupPlusEach,
    Slowest,
    TwoPhase,
)
from tandemq_core.scenario.laws import AnyLaw, must_end
from tandemq_core.scenario.tables import one_of

_GroupLaws = TwoPhase | BySize | Slowest | SetupPlusEach | Scaled | Linear | Tabulated | Continuous


def _two_phase_types(value: Any, handler: Any, info: ValidationInfo) -> Any:
    """Two tables have the kind phase_type; their keys tell them apart."""
    if isinstance(value, BetaBySize):
        return value
    phase_type = isinstance(value, Mapping) and value.get("kind") == "phase_type"
    if phase_type and any("size" in str(key) for key in value):
        return BetaBySize.model_validate(value, context=info.context)
    return handler(value)


GroupService = Annotated[
    AnyLaw | _GroupLaws | BetaBySize,
    one_of(AnyLaw | _GroupLaws, as_law),
    WrapValidator(_two_phase_types),
    AfterValidator(must_end),
]
