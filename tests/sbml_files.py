"""Small SBML files written on the spot, the third-party ones, and libRoadRunner's solutions."""

import os
import re
from pathlib import Path

import libsbml
import numpy as np
import pytest

FOLDER = Path(os.environ.get("EVOSIM_SBML_DIR") or Path(__file__).parents[2] / "shared" / "sbml")
needs_files = pytest.mark.skipif(
    not FOLDER.is_dir(), reason=f"no third-party SBML files in {FOLDER}; set EVOSIM_SBML_DIR"
)


def configure(element, **attributes):
    for key, value in attributes.items():
        if key == "Math":
            value = libsbml.parseL3Formula(value)
            assert value is not None, libsbml.getLastParseL3Error()
        getattr(element, f"set{key}")(value)
    return element


class File:
    """`File("birth: X -> 2 X; k*X", X=10, k=1)`. Names in upper case are species, as amounts."""

    def __init__(self, *reactions, level=(3, 2), cell=1, **values):
        self.document = libsbml.SBMLDocument(*level)
        self.model = self.document.createModel()
        configure(self.model.createCompartment(), Id="cell", Size=cell, Constant=True)
        for name, value in values.items():
            if name[0].isupper():
                self.species(name, InitialAmount=value)
            else:
                configure(self.model.createParameter(), Id=name, Value=value, Constant=True)
        for reaction in reactions:
            self.reaction(reaction)

    def species(self, name, **attributes):
        species = configure(self.model.createSpecies(), Id=name, Compartment="cell", Constant=False)
        configure(species, HasOnlySubstanceUnits=True, BoundaryCondition=False)
        configure(species, **attributes)
        return self

    def reaction(self, text, **local):
        name, left, arrow, right, law = re.fullmatch(r"(\w+):(.*?)(<?->)(.*);(.*)", text).groups()
        reaction = configure(self.model.createReaction(), Id=name, Reversible=arrow == "<->")
        reaction.setFast(False)
        for side, create in ((left, reaction.createReactant), (right, reaction.createProduct)):
            for count, species in re.findall(r"([\d.]*) ?([A-Za-z]\w*)", side):
                configure(create(), Species=species, Stoichiometry=float(count or 1), Constant=True)
        law = configure(reaction.createKineticLaw(), Math=law)
        create = law.createLocalParameter if self.model.getLevel() > 2 else law.createParameter
        for key, value in local.items():
            configure(create(), Id=key, Value=value)
        return self

    def add(self, kind, **attributes):
        configure(getattr(self.model, f"create{kind}")(), **attributes)
        return self

    def edit(self, name, **attributes):
        configure(self.model.getElementBySId(name), **attributes)
        return self

    def rule(self, name, formula):
        return self.add("AssignmentRule", Variable=name, Math=formula).edit(name, Constant=False)

    def event(self, trigger, *, initial=False, persistent=True, early=True, rank=None, **values):
        event = configure(self.model.createEvent(), Id=f"e{self.model.getNumEvents()}")
        event.setUseValuesFromTriggerTime(early)
        configure(event.createTrigger(), Math=trigger, InitialValue=initial, Persistent=persistent)
        if rank is not None:
            configure(event.createPriority(), Math=str(rank))
        for name, formula in values.items():
            configure(event.createEventAssignment(), Variable=name, Math=formula)
            self.edit(name, Constant=False)
        return self

    @property
    def text(self):
        return libsbml.writeSBMLToString(self.document)


def roadrunner_solution(text, selections, times):
    import roadrunner

    runner = roadrunner.RoadRunner(text)
    runner.integrator.relative_tolerance = 1e-12
    runner.integrator.absolute_tolerance = 1e-14
    runner.integrator.maximum_num_steps = 10**6
    return np.array(runner.simulate(times=list(times), selections=list(selections)))


def largest_gap(ours, theirs):
    """Relative to each value, or to a millionth of its column's largest if that is more."""
    scale = np.maximum(np.abs(theirs), 1e-6 * np.abs(theirs).max(axis=0))
    return (np.abs(np.asarray(ours) - theirs) / np.where(scale, scale, 1)).max()
