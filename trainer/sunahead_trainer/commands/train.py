from argparse import Namespace

from sunahead import config as configs
from sunahead.errors import InputError
from sunahead.files import check_output, replacing
from sunahead.models import file
from sunahead.times import MINUTE, iso
from sunahead_trainer import daily
from sunahead_trainer.commands.common import method_options, read_days, read_history
from sunahead_trainer.fitting.recipe import choose
from sunahead_trainer.progress import bars
from sunahead_trainer.report import tables, terminal
from sunahead_trainer.training import train

CHOICES = ("family", "optimizer", "seed", "paper", "denoise", "runs", "rules", "tuned", "classes", "outside_forecast")


def run(arguments: Namespace) -> None:
    config = configs.load(arguments.config)
    recipe = choose(**{name: getattr(arguments, name) for name in CHOICES}, **method_options(arguments))
    check_output(arguments.out, arguments.history, config.path)
    if arguments.out.suffix == ".gz":
        raise InputError(f"{arguments.out}: a model is plain JSON; choose a name that ends in .json")

    if recipe.is_daily:
        days = read_days(arguments.history, config.site, arguments).before(arguments.until)
        text, study = daily.train(config.site, arguments.history, days, recipe)
        grid, split = tables.summary(study), int(study.truth.time[0])
    else:
        trained = train(config, read_history(arguments.history, config.site, arguments), arguments.until, recipe, bars)
        text, grid, split = trained.text, tables.of_scores(trained.scores), trained.validation_from
        if recipe.paper:
            print(f"  inputs: {', '.join(trained.model.inputs)}")
        elif (step := trained.model.timing.step_seconds) > config.step_seconds:
            print(f"  the rows are longer than step_minutes, so the model learned from {step // MINUTE}-minute slots")

    model = file.parse(text, config.site, "the new model")
    with replacing(arguments.out) as out:
        out.write(text)
    print(f"Wrote {arguments.out}: model {model.id}, {recipe.label}, {len(text) / 1024:.0f} KiB\n")
    terminal.show(grid, f"Validation: fitted before {iso(split)[:10]}, scored from then on")
