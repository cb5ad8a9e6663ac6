"""Published games by name, and seeded families of games."""

from solvers.catalogue.generators import networked_cournot, planted_game, vehicle_charging
from solvers.catalogue.infrastructure import power_grid, road_traffic, vehicle_fleet, water_filling
from solvers.catalogue.published import citation, get, names

__all__ = [
    "citation",
    "get",
    "names",
    "networked_cournot",
    "planted_game",
    "power_grid",
    "road_traffic",
    "vehicle_charging",
    "vehicle_fleet",
    "water_filling",
]
