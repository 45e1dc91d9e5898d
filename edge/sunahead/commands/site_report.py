"""What `init` and `check` say of [site]: likely slips in its capacity, its position and its time zone."""

from collections.abc import Iterator

from sunahead.base.site import Site
from sunahead.commands import zones
from sunahead.commands.roof_report import roof_slips
from sunahead.commands.zones import Position

# A smaller number was probably meant as kilowatts. So was one with a fraction, below the second limit.
MIN_WATTS = 100
MIN_FRACTIONAL_WATTS = 1000
# Western China and Spain in summer are about three hours from their sun.
MAX_HOURS_FROM_SOLAR_TIME = 3.5
# Distances from the nearest city that keeps the zone's time.
NEAR_KM = 500
FAR_KM = 2200
FAR_KM_IN_WIDE_ZONES = {"Asia/Shanghai": 3200}
# Perth keeps Shanghai's time, but is no neighbour of it.
NEIGHBOUR_KM = 3000
# One distance is clearly shorter than another if it fits into it this often.
CLEARLY = 3
# Nearer the equator, a zone with summer time may reach into the other hemisphere.
TROPICS_DEG = 10


def site_slips(site: Site) -> Iterator[str]:
    watts = site.capacity_w
    if watts < MIN_WATTS or (watts < MIN_FRACTIONAL_WATTS and watts % 1):
        yield f"capacity_w is {watts:g} W, which is tiny; if that is kW, write capacity_w = {1000 * watts:.0f}"
    if slip := _slip_by_cities(site) or _slip_by_clock(site):
        yield slip
    yield from roof_slips(site)


def _slip_by_cities(site: Site) -> str | None:
    """Compare the position with the cities after which the tz database names its zones."""
    zone = zones.listed_name(site.timezone.key)
    cities = zones.cities()
    if zone not in cities:
        return None
    home = cities[zone]
    here = Position(site.latitude, site.longitude)
    hours = zones.offset_hours(zone)
    neighbours = [name for name, city in cities.items() if city.km_to(home) < NEIGHBOUR_KM]
    same_time_km = min(here.km_to(cities[name]) for name in neighbours if zones.offset_hours(name) == hours)
    is_abroad = CLEARLY * here.km_to(cities[zones.nearest(here)]) < same_time_km
    found = f"{site.latitude}, {site.longitude} is {here.km_to(home):,.0f} km from the city of {site.timezone}"

    corrections = _corrections(here)
    for meant in sorted(corrections, key=home.km_to):
        is_much_nearer = same_time_km > NEAR_KM and CLEARLY * meant.km_to(home) < here.km_to(home)
        comes_home = is_abroad and zones.nearest(meant) == zone and meant.km_to(home) < NEAR_KM
        if is_much_nearer or comes_home:
            return f"{found}; check {corrections[meant]}, or else timezone"
    if same_time_km > FAR_KM_IN_WIDE_ZONES.get(zone, FAR_KM):
        return f"{found}; check timezone, the latitude's sign and the longitude's sign"
    return None


def _corrections(typed: Position) -> dict[Position, str]:
    """The positions that may have been meant, each with what to check."""
    north, east = typed
    return {
        Position(-north, -east): f"both signs (latitude = {-north}, longitude = {-east}?)",
        Position(-north, east): f"the latitude's sign (latitude = {-north}?)",
        Position(north, -east): f"the longitude's sign (longitude = {-east}?)",
    } | ({Position(east, north): "whether latitude and longitude are swapped"} if abs(east) <= 90 else {})


def _slip_by_clock(site: Site) -> str | None:
    """Compare the position with the zone's offsets, which even a zone without a city has."""
    january, july = zones.offset_hours(site.timezone.key)
    solar_hours = site.longitude / 15
    hours = abs((min(january, july) - solar_hours + 12) % 24 - 12)
    if hours > MAX_HOURS_FROM_SOLAR_TIME:
        return f"{site.timezone} is {hours:.0f} hours from the sun there; check timezone, and the longitude's sign"
    if (july - january) * site.latitude < 0 and abs(site.latitude) > TROPICS_DEG:
        return f"{site.timezone} has its summer time in the winter there; check timezone, and the latitude's sign"
    return None
