"""`sunahead export`: write the stored readings as a history."""

import os
import sys
from argparse import Namespace

from sunahead.base.errors import InputError, SunaheadError
from sunahead.base.files import atomic_write, check_output
from sunahead.config.file import load_config
from sunahead.storage.export import write_history
from sunahead.storage.rescue import readable_database
from sunahead.storage.schema import FILE_NAME


def run(arguments: Namespace) -> None:
    config = load_config(arguments.config)
    path = config.storage.directory / FILE_NAME
    if not os.access(path, os.R_OK):
        raise InputError(f"{path}: is absent or not yours to read; run the agent first, or run this with sudo")
    check_output(arguments.out, config.path, config.model_path, config.radiation_model_path, path)
    with readable_database(config.site, config.storage.directory, _warn) as database:
        quantities = database.quantities()
        if not quantities:
            raise SunaheadError(f"{path}: holds no readings yet; the agent stores them every few minutes")
        with atomic_write(arguments.out) as out:
            rows = write_history(out, database, quantities)
    print(f"Wrote {rows:,} rows to {arguments.out}", file=sys.stderr)


def _warn(text: str) -> None:
    print(f"Warning: {text}", file=sys.stderr)
