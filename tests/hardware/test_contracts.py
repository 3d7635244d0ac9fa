import math

import pytest

from beamwright import testing
from support.dialects import DIALECTS
from support.rigs import TEXT


def contract(device, channels=4, outcome="verified"):
    keys = {"device": device, "channels": channels, "outcome": outcome}
    return type("Contract", (testing.DriverContract,), {**keys, "speaks_lines": device["driver"] in ("text", "adaura")})


def long(kind):
    """Their time-outs are real. The quick tests meet the same faults on a virtual clock."""
    return pytest.mark.long(kind)


TestText = contract(TEXT)
TestLists = long(contract(DIALECTS["lists"]))
TestSeparateCommands = long(contract(DIALECTS["separate"], outcome="sent"))
TestFrames = long(contract(DIALECTS["frames"]))
TestAdar1000 = long(contract({"driver": "adar1000", "chips": [2, 0]}, channels=7))
TestAdar1000Transmitting = long(
    contract({"driver": "adar1000", "mode": "transmit", "phase_direction": "lag", "check_crc": False})
)
TestPe44820 = long(contract({"driver": "pe44820", "addresses": [15, 3, 0, 9]}, outcome="sent"))
TestPe43705 = long(contract({"driver": "pe43705", "latch": "b"}, outcome="sent"))
TestPe43711 = long(contract({"driver": "pe43711", "latch": "a"}, channels=1, outcome="sent"))
TestAdaura = long(contract({"driver": "adaura"}, channels=3))


class TestScpi(testing.ProbeContract):
    probe = {"driver": "scpi"}  # noqa: RUF012


class TestNanoVna(testing.ProbeContract):
    probe = {"driver": "nanovna"}  # noqa: RUF012


def probing(scale=(), **probe):
    return long(type("Contract", (testing.ProbeContract,), {"probe": probe, **dict(scale)}))


def turning(**positioner):
    return long(type("Contract", (testing.PositionerContract,), {"positioner": positioner}))


TestPhaser = long(contract({"driver": "phaser"}, channels=8, outcome="sent"))
TestPna = probing(driver="vna", model="pna")
TestLibreVna = probing(driver="vna", model="librevna")
TestPluto = probing({"tolerance_db": 0.02, "offset_db": 20 * math.log10(3600 / 2047)}, driver="phaser", gain_db=0)
TestRotctld = turning(driver="rotctld")
TestGrbl = turning(driver="grbl")
TestMaturo = turning(driver="maturo", pace_s=0.01)
TestInnco = turning(driver="maturo", model="innco", devices=[3], pace_s=0.01)
