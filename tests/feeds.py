"""Invented timetables."""

from tests.formats.test_formats import FEED, zipped

_METRES_PER_DEGREE = 111_195


def feed(stops, lines, transfers=()):
    """A zip. `stops` gives each id's name, and metres east and north. `lines` lists each route's type and stops."""
    place = {
        stop: f"{name},{north / _METRES_PER_DEGREE},{1 + east / _METRES_PER_DEGREE}"
        for stop, (name, east, north) in stops.items()
    }
    tables = {
        "stops.txt": ["stop_id,stop_name,stop_lat,stop_lon", *(f"{stop},{rest}" for stop, rest in place.items())],
        "routes.txt": ["route_id,route_type", *(f"{at},{kind}" for at, (kind, _) in enumerate(lines))],
        "trips.txt": ["route_id,service_id,trip_id", *(f"{at},sunday,{at}" for at in range(len(lines)))],
        "stop_times.txt": ["trip_id,stop_id,stop_sequence"]
        + [f"{at},{stop},{order}" for at, (_, calls) in enumerate(lines) for order, stop in enumerate(calls)],
        "transfers.txt": ["from_stop_id,to_stop_id,transfer_type", *(",".join(map(str, row)) for row in transfers)],
        "calendar.txt": FEED["calendar.txt"].replace("2024", "2026").splitlines(),
    }
    return zipped({name: "\n".join(rows) + "\n" for name, rows in tables.items()})


def town(later=False):
    """A metro line and a tram line that cross, and a bus that calls across the street from some of their stops.

    `later`, the tram lacks its first stop, and the metro has one more.
    """
    metro = ["Harbour", "Mill Lane", "Old Gate", "Central", "São Bento", "Stadium", "Airport"]
    tram = ["Zoo", "Weir", "Library", "Central", "Market", "Quay", "Dunes"]
    metro = [*metro, "Hangars"] if later else metro
    stops = {f"m{at}": (name, 900 * (at - 3), 0) for at, name in enumerate(metro)}
    stops |= {f"t{at}": (name, 60, 500 * (at - 3)) for at, name in enumerate(tram)}
    ring = ["m1", "t1", "m5", "t5"]
    if later:
        del stops["t0"]
    stops |= {f"b{at}": (stops[near][0], stops[near][1] + 80, stops[near][2] + 40) for at, near in enumerate(ring)}
    lines = [(kind, [stop for stop in stops if stop[0] == letter]) for kind, letter in ((1, "m"), (0, "t"), (3, "b"))]
    return feed(stops, lines + [(kind, calls[::-1]) for kind, calls in lines])
