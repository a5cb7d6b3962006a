"""Solar power forecasts as a service.

`load_settings`, `forecast_site` and `backtest_site` are the Python interface to build on. They are
imported when first used, so that importing the package stays light.
"""

from typing import TYPE_CHECKING

from pvdaemon import moved

__version__ = "0.1.0"
__all__ = ["backtest_site", "forecast_site", "load_settings"]

if TYPE_CHECKING:
    from pvdaemon.interface import backtest_site, forecast_site, load_settings
else:

    def __getattr__(name: str) -> object:
        if name not in __all__:
            raise AttributeError(f"module 'pvdaemon' has no attribute '{name}'")
        from pvdaemon import interface

        return getattr(interface, name)

    def __dir__() -> list[str]:
        return sorted({*globals(), *__all__})


moved.install()
