"""One history, written in random mixes of forms, comes back as it was or is refused for its cause."""

import os
from random import Random

import numpy as np
import pytest

from sunahead.base.errors import InputError
from sunahead.base.times import from_iso
from sunahead_trainer.history.load import import_files
from sunahead_trainer.simulation.generated import generate
from support.export_forms import write_export
from support.sites import SITE

SEEDS = int(os.environ.get("SUNAHEAD_EXPORT_SEEDS", "150"))


@pytest.fixture(scope="module")
def histories():
    """Some days, in which no date says whether the day or the month is first, and some in which one does."""
    firsts = [from_iso("2026-05-03"), from_iso("2026-05-11"), from_iso("2026-02-26")]
    return [generate(SITE, first, days=4, row_seconds=seconds) for first in firsts for seconds in (900, 1800)]


@pytest.mark.parametrize("seed", range(SEEDS))
def test_an_export_gives_its_history_or_a_refusal_that_names_the_cause(histories, tmp_path, seed):
    rng = Random(seed)
    truth = rng.choice(histories)
    export = write_export(truth, rng)
    print(export.choices)
    for name, content in export.files.items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_bytes(content)
    if export.refusal:
        with pytest.raises(InputError, match=f"(?i){export.refusal}"):
            import_files([tmp_path], SITE)
        return

    series = import_files([tmp_path], SITE).series
    assert list(series.columns) == ["power_w", "temp_air_c"][: 1 + export.has_temperature]
    is_known = np.isfinite(series["power_w"])
    rows = np.minimum(truth.start.searchsorted(series.start[is_known]), len(truth) - 1)
    assert series.start[is_known].tolist() == truth.start[rows].tolist()
    assert series.end[is_known].tolist() == truth.end[rows].tolist()
    assert len(rows) >= len(truth) - export.damaged_rows
    for name, values in series.columns.items():
        np.testing.assert_allclose(values[is_known], truth[name][rows], atol=0.01)
