"""The population optimizers, by the names that --optimizer takes."""

from sunahead_trainer.optimizers import hfpso
from sunahead_trainer.optimizers.de import de
from sunahead_trainer.optimizers.depso import depso
from sunahead_trainer.optimizers.dragonfly import dragonfly
from sunahead_trainer.optimizers.firefly import firefly
from sunahead_trainer.optimizers.ga import ga
from sunahead_trainer.optimizers.goa import goa
from sunahead_trainer.optimizers.gwo import gwo
from sunahead_trainer.optimizers.musg import musg
from sunahead_trainer.optimizers.pso import pso
from sunahead_trainer.optimizers.search import Optimizer
from sunahead_trainer.optimizers.ssa import ssa

OPTIMIZERS: dict[str, Optimizer] = {
    "pso": pso,
    "de": de,
    "depso": depso,
    "firefly": firefly,
    "hfpso": hfpso.aydilek,
    "hfpso-abdullah": hfpso.abdullah,
    "ga": ga,
    "gwo": gwo,
    "ssa": ssa,
    "goa": goa,
    "dragonfly": dragonfly,
    "musg": musg,
}
