"""Lengths of time, as people say them."""

from tandemq_core.support.units import SECONDS


def length(time: float, unit: str | None) -> str:
    """A length of time in the largest unit that it fills."""
    if unit is None:
        return f"{float(f'{time:.4g}'):g}"
    seconds = time * SECONDS[unit]
    name = next((name for name in reversed(SECONDS) if seconds > 0.999 * SECONDS[name]), "ns")
    count = (
        f"{seconds / SECONDS[name]:.3g}"
        if seconds < 1000 * SECONDS["day"]
        else f"{seconds / SECONDS[name]:,.0f}"
    )
    return f"{count} {name}" + "s" * (name == "day" and count != "1")


def time_of_day(share: float) -> str:
    """The clock's reading at this share of a day."""
    minutes = round(share * 1440)
    return f"{minutes // 60 % 24:02}:{minutes % 60:02}"
