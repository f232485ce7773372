"""Writing a search's best values into a user's scenario."""

from dataclasses import replace

from tandemq.results.optimum import Optimum
from tandemq.text.values import described
from tandemq_core.scenario.destination import Destination
from tandemq_core.scenario.files import load
from tandemq_core.scenario.model import Scenario
from tandemq_core.support.errors import InputError
from tandemq_core.support.paths import Location


def destination_of(into: Location | None, scenario: Scenario) -> Destination | None:
    """The file that the user named, which must hold a whole scenario."""
    if destination := Destination.for_results_of(scenario, into):
        load(destination.path)
    return destination


def written(result: Optimum, destination: Destination) -> Optimum:
    """The result, with a word on what became of the file. A failure must not cost the result."""
    choice, best, path = result.choice, result.best, destination.path
    if not best or best.doubts or choice.doubts:
        return result.with_notes(
            f"{path} was left as it is, since no point is known to be the best."
        )
    try:
        wanted = load(path, best.set)
        destination.save(best.set)
    except InputError as error:
        doubt = f"{path} was left as it is. {error}"
        return replace(result, choice=replace(choice, failures=(doubt,)))
    notes = [f"Wrote {described(best.set)} into {path}."]
    if wanted.to_dict() != result.at(best).to_dict():
        notes.append(f"In other keys, {path} differs from the scenario that was studied.")
    return result.with_notes(*notes)
