"""The drivers by name. Other packages add theirs through the `beamwright.drivers` entry points."""

from collections.abc import Mapping
from importlib.metadata import entry_points
from typing import TypeVar

from beamwright.files.errors import InputError, shown
from beamwright.hardware.device import Driver, Keys, ProbeDriver
from beamwright.hardware.drivers.adar1000 import Adar1000Driver
from beamwright.hardware.drivers.adaura import AdauraDriver
from beamwright.hardware.drivers.grbl import GrblDriver
from beamwright.hardware.drivers.maturo import MaturoDriver
from beamwright.hardware.drivers.nanovna import NanoVnaDriver
from beamwright.hardware.drivers.phaser import PhaserDriver, PhaserProbeDriver
from beamwright.hardware.drivers.psemi import Pe43705Driver, Pe43711Driver, Pe44820Driver
from beamwright.hardware.drivers.rotctld import RotctldDriver
from beamwright.hardware.drivers.scpi import ScpiDriver
from beamwright.hardware.drivers.simulated import SimulatedDriver, SimulatedPositionerDriver, SimulatedProbeDriver
from beamwright.hardware.drivers.text import TextDriver
from beamwright.hardware.drivers.vna import VnaDriver
from beamwright.hardware.positioner import PositionerDriver

K = TypeVar("K", bound=Keys)

DRIVERS: dict[str, type[Driver]] = {
    "adar1000": Adar1000Driver,
    "adaura": AdauraDriver,
    "pe43705": Pe43705Driver,
    "pe43711": Pe43711Driver,
    "pe44820": Pe44820Driver,
    "phaser": PhaserDriver,
    "simulated": SimulatedDriver,
    "text": TextDriver,
}

PROBES: dict[str, type[ProbeDriver]] = {
    "nanovna": NanoVnaDriver,
    "phaser": PhaserProbeDriver,
    "scpi": ScpiDriver,
    "simulated": SimulatedProbeDriver,
    "vna": VnaDriver,
}
POSITIONERS: dict[str, type[PositionerDriver]] = {
    "grbl": GrblDriver,
    "maturo": MaturoDriver,
    "rotctld": RotctldDriver,
    "simulated": SimulatedPositionerDriver,
}


def find_driver(name: object, own: Mapping[str, type[K]], kind: type[Keys], field: str) -> type[K]:
    if isinstance(name, str) and name in own:
        return own[name]
    added = entry_points(group="beamwright.drivers")
    if not isinstance(name, str) or name not in added.names:
        what = "missing" if name is None else shown(name)
        raise InputError(field, f"is {what}, but it should be one of: {', '.join(sorted({*own, *added.names}))}.")
    try:
        driver = added[name].load()
    except Exception as error:  # another package's code can fail in any way
        raise InputError(field, f"is {name}, whose package failed to load: {error}.") from None
    if not (isinstance(driver, type) and issubclass(driver, kind)):
        raise InputError(field, f"is {name}, whose entry point is not a {kind.__name__}.")
    return driver  # type: ignore[return-value]
