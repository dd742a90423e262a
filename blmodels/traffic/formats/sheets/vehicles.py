"""The words for kinds of travel, as `plain_name` gives them."""


def _words(text: str) -> frozenset[str]:
    return frozenset(text.split())


VAGUE = _words("passenger drive driving vehicle")  # alone they mean cars, but not in `transit vehicle`
CARS = VAGUE | _words(
    "auto automobile car sov motorvehicle motorcar passengercar passengervehicle privatecar"
)
OTHER_VEHICLES = _words("truck hgv lgv lorry van freight bus taxi motorcycle hov hov2 hov3")
OFF_ROAD = _words(
    "walk walking ped pedestrian foot bike biking bicycle cycle cycling "
    "transit pt publictransport rail metro subway tram train ferry"
)
TRAVEL = CARS | OTHER_VEHICLES | OFF_ROAD
AGENT_TYPES = {"a": "auto", "p": "auto", "c": "auto", "w": "walk", "b": "bike"}  # of Path4GMNS and DTALite
