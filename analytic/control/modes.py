"""Where the modes can lead, from the graph of a chain whose queues are just long enough.

Beyond the largest number in any condition, one length of a queue is like another.
"""

from collections.abc import Iterable

import numpy as np

from analytic.control.counting import require_listable
from analytic.control.truncation import LEAST_LENGTH, first_windows
from analytic.linalg.kronecker import BACK, SIDES, KroneckerChain
from analytic.linalg.room import BYTES_PER_TRANSITION, require_fit
from analytic.methods.direct import ManySteadyStates, structure_of
from analytic.model.extensions.modes import CIRCLE
from analytic.model.regimes import ENVIRONMENT
from analytic.model.tandem import Tandem
from tandemq_core.scenario.switching import circle_error, listed, stranding_error
from tandemq_core.support.arrays import Flags, Indices
from tandemq_core.support.errors import InputError, UnsupportedError

# The label of those in a place, its stage, and the labels of the ways out of it. Stage 2 comes
# first, since it can block stage 1.
_PLACES = (
    ("stage2_busy", 2, ("group ended",)),
    ("waiting 2", 2, ("picked up", "gave up 2")),
    ("in service", 1, ("left", "went on")),
    ("waiting 1", 1, ("started", "started at once", "gave up 1")),
    ("in orbit", 1, ("entered 1", "lost 1")),
)


def require_sound_modes(tandem: Tandem) -> dict[str, list[int]]:
    """Refuse modes that circle, strand customers, or end up in different places by chance.

    Returns, for each line, the regimes that recur while it is as long as it gets.
    """
    windows = first_windows(tandem, LEAST_LENGTH)
    require_listable(tandem, windows)
    chain = tandem.chain(windows)
    require_fit(chain.size, BYTES_PER_TRANSITION * chain.transition_count / chain.size)
    _, reached, closed_classes = structure_of(chain)
    _require_no_circle(tandem, chain, reached)
    pairs = chain.pairs()
    environment = chain.sides[BACK].columns[ENVIRONMENT][pairs[BACK]]
    names = [_names(tandem, tandem.regimes.mode[environment[own]]) for own in closed_classes]
    for own, modes in zip(closed_classes, names, strict=True):
        for place, stage, ways_out in _PLACES:
            if _happens(chain, [place], own) and not _happens(chain, ways_out, own):
                raise InputError(stranding_error(modes, stage))
    if len(distinct := list(dict.fromkeys(map(listed, names)))) > 1:
        raise UnsupportedError(
            f"There is no one steady state: by chance the system ends up for good in {distinct[0]},"
            f" or else in {distinct[1]}. Add a switch between these modes."
        )
    if len(closed_classes) > 1:
        raise ManySteadyStates
    regimes = environment // tandem.regimes.environment_states
    tandem.regimes.all_recur = bool(np.isin(regimes[reached], regimes[closed_classes[0]]).all())
    longest = {}
    for side in SIDES:
        for line in tandem.lines(side):
            lengths = chain.sides[side].columns[line.name][pairs[side]]
            is_long = closed_classes[0] & (lengths > windows[line.name].top - line.step)
            longest[line.name] = np.unique(regimes[is_long]).tolist()
    return longest


def _require_no_circle(tandem: Tandem, chain: KroneckerChain, reached: Flags) -> None:
    for _, _, tally, partner in chain.tallies(CIRCLE):
        if chain.product(partner, tally.by_state(chain.sides[BACK].size))[reached].any():
            assert isinstance(tally.whose, int)
            modes = [mode for mode in range(len(tandem.scenario.modes)) if tally.whose >> mode & 1]
            raise InputError(circle_error(_names(tandem, np.array(modes))))


def _happens(chain: KroneckerChain, labels: Iterable[str], states: Flags) -> bool:
    return any(chain.rates(label)[states].any() for label in labels)


def _names(tandem: Tandem, modes: Indices) -> list[str]:
    return [tandem.scenario.modes[mode].name for mode in np.unique(modes)]
