"""What measurements say about the plant itself: its geometry, sensors and soiling."""

from pvdaemon.models.plant.geometry import fit_plant

__all__ = ["fit_plant"]
