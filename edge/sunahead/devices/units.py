"""The units that weather stations speak in, as multiples of Sunahead's."""

KNOT_MS = 1852 / 3600
MPH_MS = 0.44704
KMH_MS = 1 / 3.6
INHG_HPA = 33.86389
MMHG_HPA = 1.333224
BAR_HPA = 1000.0


def celsius(fahrenheit: float) -> float:
    return (fahrenheit - 32) / 1.8
