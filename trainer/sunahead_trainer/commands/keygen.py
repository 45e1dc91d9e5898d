import sys
from argparse import Namespace

from sunahead_trainer.fleet import keys


def run(arguments: Namespace) -> None:
    print(keys.create(arguments.out).public, flush=True)
    print(
        f"Wrote {arguments.out}; keep it secret. Add the public key to [model] trusted_keys on site.", file=sys.stderr
    )
