"""The optimizers, by the names that --optimizer takes."""

from sunahead_trainer.optimizers.de import de
from sunahead_trainer.optimizers.depso import depso
from sunahead_trainer.optimizers.pso import pso
from sunahead_trainer.optimizers.search import Optimizer

OPTIMIZERS: dict[str, Optimizer] = {"pso": pso, "de": de, "depso": depso}
