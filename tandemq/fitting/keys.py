"""The keys of a scenario at which each kind of fit may go."""

import re

from tandemq_core.support.errors import InputError
from tandemq_core.support.spelling import option

_SIZES = r"((stage2\.)?arrivals|classes\.[^.]+)\.(size|output)"
_KEYS = {
    "arrivals": (r"(stage2\.)?arrivals", "arrivals or stage2.arrivals"),
    "duration": (
        r"(classes\.[^.]+\.)?stage[12]\.(service|patience)|stage[12]\.failures\.(uptime|repair)"
        r"|stage1\.retrial\.delay|(stage2\.)?arrivals\.gaps|stage2\.service\.(each|setup|shape)"
        rf"|stage2\.turnaround|{_SIZES}",
        "the key of a law, such as stage1.service, stage2.turnaround or arrivals.size",
    ),
}


def require_key(subject: str, key: str) -> None:
    """Refuse a key at which a fit of "arrivals" or of a "duration" cannot stand."""
    pattern, words = _KEYS[subject]
    if not re.fullmatch(pattern, str(key)):
        raise InputError(f"{option('key')} is {key!r}, and must be {words}.")


def holds_sizes(key: str) -> bool:
    """Whether the law at this key is of sizes, which have no unit of time."""
    return bool(re.fullmatch(_SIZES, key))
