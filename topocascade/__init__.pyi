from .model.attacks import LocalizedAttack as LocalizedAttack
from .model.attacks import NodeAttack as NodeAttack
from .model.attacks import RandomAttack as RandomAttack
from .model.attacks import TargetedAttack as TargetedAttack
from .model.builders import barabasi_albert as barabasi_albert
from .model.builders import complete as complete
from .model.builders import erdos_renyi as erdos_renyi
from .model.builders import lattice as lattice
from .model.builders import random_key_graph as random_key_graph
from .model.builders import random_regular as random_regular
from .model.builders import watts_strogatz as watts_strogatz
from .model.distributions import exponential as exponential
from .model.distributions import uniform as uniform
from .model.network import Network as Network
from .model.profile import Profile as Profile
from .model.system import System as System
from .model.topology import Topology as Topology

__version__: str
