"""Reads MODFLOW 6 simulations, in the models' own units."""

from parev.formats.modflow.blocks import Block, Option, Package
from parev.formats.modflow.grids import Connections
from parev.formats.modflow.models import Model
from parev.formats.modflow.observations import Observation
from parev.formats.modflow.plan import Edges, Plan
from parev.formats.modflow.simulation import Simulation, open_simulation
from parev.formats.modflow.stresses import Stress
from parev.formats.modflow.timing import Period
from parev.formats.modflow.verdicts import Verdict
from parev.formats.modflow.wells import Well, WellConnection, WellSetting

__all__ = [
    "Block",
    "Connections",
    "Edges",
    "Model",
    "Observation",
    "Option",
    "Package",
    "Period",
    "Plan",
    "Simulation",
    "Stress",
    "Verdict",
    "Well",
    "WellConnection",
    "WellSetting",
    "open_simulation",
]
