from argparse import Namespace
from contextlib import closing

from sunahead import config as configs
from sunahead_trainer.fleet import keys
from sunahead_trainer.fleet.pushing import roll_back
from sunahead_trainer.fleet.remote import Remote


def run(arguments: Namespace) -> None:
    config, key = configs.load(arguments.config), keys.load(arguments.key)
    with closing(Remote(config, arguments.timeout)) as remote:
        print(f"{roll_back(remote, key)}.")
