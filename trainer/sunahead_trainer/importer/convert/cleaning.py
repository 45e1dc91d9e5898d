"""Remove impossible values, and report them."""

import numpy as np

from sunahead.base.numeric import Floats
from sunahead_trainer.importer.report import ImportReport


def without_impossible(quantity: str, values: Floats, limits: tuple[float, float], report: ImportReport) -> Floats:
    """The values, with NaN for those outside the limits."""
    low, high = limits
    impossible = (values < low) | (values > high)
    if not impossible.any():
        return values
    report.notes.append(f"dropped {impossible.sum():,} values of {quantity} outside {low:g} to {high:g}")
    if impossible.sum() > 0.1 * np.isfinite(values).sum() > 2:
        remedy = f"if its unit is wrong, give --unit {quantity}=UNIT"
        report.warnings.append(f"many values of {quantity} are impossible; {remedy}")
    return np.where(impossible, np.nan, values)
