# The public API. Editors read the types from here, and __init__.py the names.
from .dcm.coupling.fit import CouplingFit as CouplingFit
from .dcm.coupling.fit import fit_coupling as fit_coupling
from .dcm.microcircuit.fit import MicrocircuitFit as MicrocircuitFit
from .dcm.microcircuit.fit import fit_microcircuit as fit_microcircuit
from .dcm.network.fit import NetworkFit as NetworkFit
from .dcm.network.fit import fit_network as fit_network
from .dcm.regional.fit import fit_pdcm as fit_pdcm
from .dcm.regional.fit import fit_spdcm as fit_spdcm
from .dcm.regional.metrics import RegionalFit as RegionalFit
from .dcm.simulation.simulate import Simulation as Simulation
from .dcm.simulation.simulate import simulate_pdcm as simulate_pdcm
from .dcm.task.fit import TaskFit as TaskFit
from .dcm.task.fit import fit_task as fit_task
from .dcm.trajectories import Trajectories as Trajectories
from .errors import InputError as InputError
from .notebook.peb import PebFit as PebFit
from .notebook.peb import fit_peb as fit_peb
from .notebook.stored import Results as Results
from .notebook.stored import load as load
from .notebook.testing import GroupTest as GroupTest
from .notebook.testing import group_test as group_test
from .states.clustering import States as States
from .states.clustering import cluster_states as cluster_states
from .states.eigenvectors import leading_eigenvectors as leading_eigenvectors
from .stats.clusters import ClusterTest as ClusterTest
from .stats.clusters import cluster_test as cluster_test
from .stats.cox import FrailtyCoxFit as FrailtyCoxFit
from .stats.cox import fit_frailty_cox as fit_frailty_cox
from .stats.mixed import MixedModelFit as MixedModelFit
from .stats.mixed import fit_mixed_model as fit_mixed_model

__version__: str
