"""Batches of small tanh networks: the one core that every neural method trains and runs on.

AdamW and running a trained batch need NumPy alone. Levenberg-Marquardt imports torch when called.
"""

from __future__ import annotations

from pvdaemon.models.networks.batch import Networks
from pvdaemon.models.networks.recipe import Examples, Loss, Recipe
from pvdaemon.models.networks.training import train as train_networks

__all__ = ["Examples", "Loss", "Networks", "Recipe", "train_networks"]
