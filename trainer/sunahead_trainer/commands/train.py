"""`sunahead-trainer train`: fit a model to a history, and show its validation scores."""

from argparse import Namespace

from sunahead.base.errors import InputError
from sunahead.base.files import atomic_write, check_output
from sunahead.base.times import MINUTE, iso
from sunahead.config.file import load_config
from sunahead.models import model_file
from sunahead_trainer.commands.common import method_options, read_days, read_history
from sunahead_trainer.fitting.recipe import make_recipe
from sunahead_trainer.fitting.roof import describe_roof
from sunahead_trainer.report import tables, terminal
from sunahead_trainer.runtime.progress import bars
from sunahead_trainer.training import daily
from sunahead_trainer.training.power import train

METHOD_FLAGS = ("family", "optimizer", "seed", "paper", "denoise", "outside_forecast")
MODEL_FLAGS = ("runs", "rules", "tuned", "classes", "soft_classes", "bias_correction")


def run(arguments: Namespace) -> None:
    config = load_config(arguments.config)
    choices = {name: getattr(arguments, name) for name in METHOD_FLAGS + MODEL_FLAGS}
    recipe = make_recipe(**choices, **method_options(arguments))
    check_output(arguments.out, arguments.history, config.path)
    if arguments.out.suffix == ".gz":
        raise InputError(f"{arguments.out}: a model is plain JSON; choose a name that ends in .json")

    if recipe.is_daily:
        days = read_days(arguments.history, config.site, arguments).before(arguments.until)
        text, comparison = daily.train(config.site, arguments.history, days, recipe)
        table = tables.summary(comparison)
        validation_from = int(comparison.observations.time[0])
    else:
        history = read_history(arguments.history, config.site, arguments)
        trained = train(config, history, arguments.until, recipe, bars)
        text = trained.text
        table = tables.of_scores(trained.scores)
        validation_from = trained.validation_from
        training_rows = history.series.between(0, trained.model.trained_until)
        for line in describe_roof(config.site, trained.model.clear_sky.curve, training_rows):
            print(f"  {line}")
        step = trained.model.timing.step_seconds
        if recipe.paper:
            print(f"  inputs: {', '.join(trained.model.inputs)}")
        elif step > config.step_seconds:
            print(f"  the rows are longer than step_minutes, so the model learned from {step // MINUTE}-minute slots")

    model = model_file.parse(text, config.site, "the new model")
    with atomic_write(arguments.out) as out:
        out.write(text)
    print(f"Wrote {arguments.out}: model {model.id}, {recipe.label}, {len(text) / 1024:.0f} KiB\n")
    terminal.show(table, f"Validation: fitted before {iso(validation_from)[:10]}, scored from then on")
