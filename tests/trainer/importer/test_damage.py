"""Damage costs only the damaged rows."""

import numpy as np
import pytest

from sunahead.base.errors import InputError
from sunahead_trainer.history.load import load_history
from sunahead_trainer.importer.files import text
from support.exports import table, times_every
from support.sites import SITE

WATTS = list(range(1100, 1200))
LINES = table("Time,Solar (W)", WATTS, "%d/%m/%Y %H:%M", times=times_every(1, 100)).splitlines(keepends=True)
HEAD, ROW, NEXT, TAIL = "".join(LINES[:51]), LINES[51], LINES[52], "".join(LINES[53:])


@pytest.mark.parametrize(
    ("middle", "lost", "told"),
    [
        (
            "\0" * 300_000 + ROW + NEXT,
            [],
            "zero bytes, as a power cut leaves them, with any half row beside them, in 1 places",
        ),
        (ROW[:-2] + "\0" * 9 + NEXT, [50], "zero bytes"),
        (ROW[:-2] + "\0" * 9 + "\n" + NEXT, [50], "zero bytes"),
        (ROW[:-2] + "\xff" * 9 + NEXT, [50], "zero bytes"),
        (ROW[:5] + "\0" * 9 + NEXT[1:], [50, 51], "zero bytes"),
        (ROW[:15] + "\n" + NEXT, [50], "dropped 1 rows that are cut short"),
        (ROW[:-2] + NEXT, [50, 51], "Warning: skipped 1 damaged rows"),
        ('"' + ROW + NEXT, [50], "Warning: skipped 1 damaged rows"),
        (ROW.replace("1150", "11x0") + NEXT, [50], "Warning: skipped 1 damaged cells"),
    ],
    ids=range(9),
)
def test_damaged_rows_are_skipped_and_counted(run_import, monkeypatch, middle, lost, told):
    monkeypatch.setattr(text, "BLOCK_SIZE", 1000)
    series, printed = run_import((HEAD + middle + TAIL).encode("latin-1"))
    assert series["power_w"][np.isfinite(series["power_w"])].tolist() == np.delete(WATTS, lost).tolist()
    assert told in printed
    assert "the first on line 52" in printed


def test_half_a_row_before_the_zeros_at_the_end_is_not_a_value(run_import):
    assert run_import(HEAD + ROW[:-2] + "\0" * 512)[0]["power_w"].tolist() == WATTS[:50]


def test_a_history_is_refused_for_damage_that_import_skips(run_import, tmp_path):
    content = (HEAD + ROW[:-2] + NEXT + TAIL).replace("Time,Solar (W)", "time,power_w")
    assert len(run_import(content)[0]) == 98
    with pytest.raises(InputError, match="line 52: has 3 cells"):
        load_history(tmp_path / "0.csv", SITE)
