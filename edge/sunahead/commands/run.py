"""`sunahead run`: read the devices and publish forecasts."""

import logging
from argparse import Namespace

from sunahead.agent.allocator import return_freed_memory
from sunahead.agent.service import Service


def run(arguments: Namespace) -> None:
    return_freed_memory()
    logging.basicConfig(level=logging.INFO, format="%(levelname)s %(message)s")
    Service(arguments.config, arguments.simulated_clock).run()
