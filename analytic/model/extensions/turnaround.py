"""Turnaround: a server stays busy after its group is done, in phases with no members."""

import numpy as np

from analytic.model.keys import Claims, phase_type
from analytic.model.pool import Work
from analytic.model.tandem import Tandem
from tandemq_core.markov import PhaseType

CLAIMS: Claims = {"stage2.turnaround": phase_type}


def extend(tandem: Tandem) -> None:
    turnaround = tandem.scenario.stage(2).turnaround
    if not (turnaround and tandem.second.lines and (law := turnaround.phase_type())):
        return
    trip, back = tandem.second.work, Work.of(PhaseType(law.beta[None], law.S))
    never = np.zeros((len(back.S), len(trip.S)))
    tandem.second.work = Work(
        beta=np.pad(trip.beta, [(0, 0), (0, len(back.S))]),
        S=np.block([[trip.S, np.outer(trip.exits, back.beta)], [never, back.S]]),
        exits=np.append(np.zeros(len(trip.S)), back.exits),
        labels=np.append(trip.labels, -1 - back.labels),
    )
