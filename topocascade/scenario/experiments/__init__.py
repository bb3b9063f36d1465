"""What `[experiment]` can be. To add a type, write its subclass of `Experiment` and list it."""

from topocascade.scenario.experiments.contingencies import Contingencies
from topocascade.scenario.experiments.critical import CouplingMap, CriticalSizes
from topocascade.scenario.experiments.curves import SurvivalCurve
from topocascade.scenario.experiments.experiment import Experiment
from topocascade.scenario.experiments.plans import NewLinks, Reinforcement
from topocascade.scenario.experiments.recovery import Recovery, RiskStudy
from topocascade.scenario.experiments.scan import ParameterScan
from topocascade.scenario.experiments.single_cascade import SingleCascade
from topocascade.scenario.experiments.worst import DismantlingSearch, WorstAttackSearch

EXPERIMENTS: dict[str, type[Experiment]] = {
    "cascade": SingleCascade,
    "survival_curve": SurvivalCurve,
    "critical_attack": CriticalSizes,
    "coupling_map": CouplingMap,
    "scan": ParameterScan,
    "contingencies": Contingencies,
    "worst_attack": WorstAttackSearch,
    "dismantle": DismantlingSearch,
    "reinforce": Reinforcement,
    "add_links": NewLinks,
    "risk": RiskStudy,
    "restore": Recovery,
}
