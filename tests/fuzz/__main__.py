"""Fuzz each of Sunahead's parsers with atheris, one after another.

    PYTHONPATH=tests python -m fuzz [--seconds 300] [TARGET ...]

A finding is an exception that is no named refusal, or an input that takes too much time or memory. It ends that target.
The input is kept in the output folder, and `--replay FILE TARGET` runs it again, without atheris.
"""

import argparse
import logging
import re
import subprocess
import sys
import tempfile
import warnings
from pathlib import Path

from fuzz.mutation import change_a_value

MAX_INPUT_BYTES = 256 * 1024
MAX_INPUT_SECONDS = 10  # instrumented code is about ten times as slow
MAX_MEMORY_MIB = 512  # of which the imports take a third
INSTRUMENTED = ["sunahead", "sunahead_trainer.fleet", "sunahead_trainer.history"]
MEMORY_FOLDER = Path("/dev/shm")  # so that no target waits for a disk


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("targets", nargs="*", metavar="TARGET", help="default: all")
    parser.add_argument("--seconds", type=int, default=300, help="for each target")
    parser.add_argument("--out", type=Path, default=Path(".peers/fuzzed"), help="for the logs and the findings")
    parser.add_argument("--replay", type=Path, metavar="FILE")
    parser.add_argument("--child-in", type=Path, help=argparse.SUPPRESS)
    arguments = parser.parse_args()
    if arguments.child_in:
        fuzz_here(arguments.targets[0], arguments.child_in, arguments.seconds, arguments.out)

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
    print("| Target | Inputs | Finding |\n|---|---|---|")
    failed = [name for name in names if not fuzz_in_child(name, arguments.seconds, arguments.out)]
    sys.exit(f"See the logs in {arguments.out} for: {', '.join(failed)}" if failed else 0)


def fuzz_in_child(name, seconds, out):
    """Print a target's row, and return whether it found nothing. atheris ends the process that it runs in."""
    log = out / f"{name}.log"
    parent = MEMORY_FOLDER if MEMORY_FOLDER.is_dir() else None
    with tempfile.TemporaryDirectory(dir=parent) as folder, log.open("wb") as output:
        command = [sys.executable, "-m", "fuzz", name, f"--seconds={seconds}", f"--out={out}", f"--child-in={folder}"]
        status = subprocess.run(command, stdout=output, stderr=output, check=False).returncode
    text = log.read_text(errors="replace")
    inputs = re.search(r"number_of_executed_units: (\d+)", text)
    kept = re.search(r"Test unit written to (.*)", text)
    finding = "none" if status == 0 else kept[1] if kept else "it did not run"
    print(f"| {name} | {int(inputs[1]) if inputs else 0:,} | {finding} |", flush=True)
    return status == 0


def fuzz_here(name, folder, seconds, out):
    import atheris

    logging.disable()
    warnings.simplefilter("ignore")
    with atheris.instrument_imports(include=INSTRUMENTED):
        from fuzz.targets import TARGETS, accepts

        target = TARGETS[name](folder)
        corpus = folder / "corpus"
        corpus.mkdir()
        for number, seed in enumerate([*target.seeds, *getattr(target, "refused_seeds", [])]):
            accepts(target, seed)  # some modules are imported only when they are used
            (corpus / f"seed-{number}").write_bytes(seed)

    def mutate(data, max_bytes, seed):
        changed = change_a_value(data, seed) if seed % 2 else None
        return changed[:max_bytes] if changed else atheris.Mutate(data, max_bytes)

    flags = [
        f"-max_total_time={seconds}",
        f"-max_len={MAX_INPUT_BYTES}",
        f"-timeout={MAX_INPUT_SECONDS}",
        f"-rss_limit_mb={MAX_MEMORY_MIB}",
        f"-artifact_prefix={out}/{name}-",
        "-print_final_stats=1",
    ]
    atheris.Setup([sys.argv[0], *flags, str(corpus)], lambda data: accepts(target, data), custom_mutator=mutate)
    atheris.Fuzz()


if __name__ == "__main__":
    main()
