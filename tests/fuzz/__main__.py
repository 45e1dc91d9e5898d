"""Fuzz each of Sunahead's parsers with atheris, one after another.

    PYTHONPATH=tests python -m fuzz [--seconds 300] [TARGET ...]

A finding is an exception that is no named refusal, or an input that takes too much time or memory. It ends that target.
The input is kept in the output folder, and `--replay FILE TARGET` runs it again, without atheris.
"""

import argparse
import io
import logging
import multiprocessing
import os
import re
import sys
import tempfile
import traceback
import warnings
from contextlib import redirect_stderr
from pathlib import Path

from fuzz.mutation import change_a_value

MAX_INPUT_BYTES = 256 * 1024
MAX_GROWTH_BYTES = 1024  # in one change of bytes, or most time would go on long noise
MAX_INPUT_SECONDS = 10  # instrumented code is several times as slow
MAX_MEMORY_MIB = 384  # of which the imports take nearly half
INSTRUMENTED = ["sunahead", "sunahead_trainer"]
NOT_INSTRUMENTED = ["sunahead.protocols.crc"]  # its loop over bits would take most of the time
MEMORY_FOLDER = Path("/dev/shm")  # so that no target waits for a disk


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("targets", nargs="*", metavar="TARGET", help="default: all")
    parser.add_argument("--seconds", type=int, default=300, help="for each target")
    parser.add_argument("--out", type=Path, default=Path(".peers/fuzzed"), help="for the logs and the findings")
    parser.add_argument("--replay", type=Path, metavar="FILE")
    arguments = parser.parse_args()
    if not arguments.replay:
        import_instrumented()
    from fuzz.targets import TARGETS, accepts

    names = arguments.targets or list(TARGETS)
    if not set(names) <= TARGETS.keys():
        parser.error(f"the targets are {', '.join(TARGETS)}")
    if arguments.replay:
        with tempfile.TemporaryDirectory() as folder:
            is_value = accepts(TARGETS[names[0]](Path(folder)), arguments.replay.read_bytes())
        print("a value" if is_value else "a named refusal")
        return
    arguments.out.mkdir(parents=True, exist_ok=True)
    print("| Target | Inputs | Finding |\n|---|---|---|", flush=True)
    failed = [name for name in names if not fuzz_in_child(name, arguments.seconds, arguments.out)]
    sys.exit(f"See the logs in {arguments.out} for: {', '.join(failed)}" if failed else 0)


def import_instrumented():
    import atheris

    with redirect_stderr(io.StringIO()), atheris.instrument_imports(include=INSTRUMENTED, exclude=NOT_INSTRUMENTED):
        import fuzz.targets  # noqa: F401
        from sunahead.protocols.catalogue import PROTOCOLS, load_protocol

        for name in PROTOCOLS:
            load_protocol(name)


def fuzz_in_child(name, seconds, out):
    """Print a target's row, and return whether it found nothing. atheris ends the process that it runs in."""
    log = out / f"{name}.log"
    parent = MEMORY_FOLDER if MEMORY_FOLDER.is_dir() else None
    with tempfile.TemporaryDirectory(dir=parent) as folder, log.open("wb") as output:
        arguments = (name, seconds, out, Path(folder), output)
        child = multiprocessing.get_context("fork").Process(target=fuzz_here, args=arguments)
        child.start()
        child.join()
    text = log.read_text(errors="replace")
    inputs = re.search(r"number_of_executed_units: (\d+)", text)
    kept = re.search(r"Test unit written to (.*)", text)
    finding = "none" if child.exitcode == 0 else kept[1] if kept else "it did not run"
    print(f"| {name} | {int(inputs[1]) if inputs else 0:,} | {finding} |", flush=True)
    return child.exitcode == 0


def fuzz_here(name, seconds, out, folder, output):
    import atheris

    from fuzz.targets import TARGETS, accepts

    os.dup2(output.fileno(), sys.stdout.fileno())
    os.dup2(output.fileno(), sys.stderr.fileno())
    logging.disable()
    warnings.simplefilter("ignore")
    target = TARGETS[name](folder)
    corpus = folder / "corpus"
    corpus.mkdir()
    for number, seed in enumerate([*target.seeds, *getattr(target, "refused_seeds", [])]):
        (corpus / f"seed-{number}").write_bytes(seed)

    def mutate(data, max_bytes, seed):
        changed = change_a_value(data, seed) if seed % 2 else None
        return changed[:max_bytes] if changed else atheris.Mutate(data, min(len(data) + MAX_GROWTH_BYTES, max_bytes))

    def run(data):
        try:
            accepts(target, data)
        except Exception:  # noqa: BLE001
            traceback.print_exc()
            os.abort()  # on which atheris keeps the input

    flags = [
        f"-max_total_time={seconds}",
        f"-max_len={MAX_INPUT_BYTES}",
        f"-timeout={MAX_INPUT_SECONDS}",
        f"-rss_limit_mb={MAX_MEMORY_MIB}",
        f"-artifact_prefix={out}/{name}-",
        "-print_final_stats=1",
    ]
    atheris.Setup([sys.argv[0], *flags, str(corpus)], run, custom_mutator=mutate)
    atheris.Fuzz()


if __name__ == "__main__":
    main()
