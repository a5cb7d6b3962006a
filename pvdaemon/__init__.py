"""Solar power forecasts as a service."""

from pvdaemon import moved

__version__ = "0.1.0"

moved.install()
