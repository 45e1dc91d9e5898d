from argparse import Namespace

from sunahead import config as configs
from sunahead.errors import InputError
from sunahead.files import check_output, replacing
from sunahead.times import MINUTE, iso
from sunahead_trainer.commands.common import console, read_history
from sunahead_trainer.evaluation import scores
from sunahead_trainer.fitting.recipe import choose
from sunahead_trainer.progress import bars
from sunahead_trainer.training import train


def run(arguments: Namespace) -> None:
    config = configs.load(arguments.config)
    recipe = choose(arguments.family, arguments.optimizer, arguments.seed)
    check_output(arguments.out, arguments.history, config.path)
    if arguments.out.suffix == ".gz":
        raise InputError(f"{arguments.out}: a model is plain JSON; choose a name that ends in .json")
    trained = train(config, read_history(arguments.history, config.site), arguments.until, recipe, bars)
    with replacing(arguments.out) as out:
        out.write(trained.text)

    model = trained.model
    if (step := model.timing.step_seconds) > config.step_seconds:
        print(f"  the rows are longer than step_minutes, so the model learned from {step // MINUTE}-minute slots")
    size = f"{len(trained.text) / 1024:.0f} KiB"
    print(f"Wrote {arguments.out}: model {model.id}, {recipe.family} by {recipe.optimizer}, {size}\n")
    title = f"Validation: fitted before {iso(trained.validation_from)[:10]}, scored from then on"
    console().print(scores.table(trained.scores, title))
