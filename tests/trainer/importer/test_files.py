"""Files that are too large are refused before they are parsed."""

import gzip
import io
import zipfile

from sunahead_trainer.importer.files import limits
from support.exports import PLAIN


def test_the_size_limits_count_what_is_unpacked(run_import, monkeypatch):
    monkeypatch.setattr(limits, "MAX_BYTES", 2**21)
    monkeypatch.setattr(limits, "MAX_WORKBOOK_BYTES", 2**20)
    assert "over 2 MiB once unpacked" in run_import(gzip.compress(PLAIN.encode() * 30_000), status=2)
    packed = io.BytesIO()
    with zipfile.ZipFile(packed, "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("xl/worksheets/sheet1.xml", bytes(2**21))
    assert "over 1 MiB once unpacked" in run_import(packed.getvalue(), status=2)
    monkeypatch.setattr(limits, "MAX_LINES", 4)
    assert "over 4 lines" in run_import(PLAIN, status=2)


def test_gzip_that_is_far_too_large_is_refused_from_its_start(run_import, monkeypatch):
    monkeypatch.setattr(limits, "MAX_BYTES", 2**23)
    monkeypatch.setattr(limits, "GZIP_SAMPLE_BYTES", 2**21)
    member = gzip.compress(PLAIN.encode() * 10_000)
    # Unpacking as far as the limit would meet the damage first.
    assert "once unpacked" in run_import(member * 4 + b"damage" + member * 2000, status=2)
