from . import arrivals as arrivals
from . import dirichlet as dirichlet
from . import fitting as fitting
from . import io as io
from . import phase as phase
from . import queues as queues
from . import regression as regression
from . import simulate as simulate
from . import traffic as traffic

__version__: str
