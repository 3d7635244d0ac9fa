from beamwright import testing
from support.rigs import TEXT


def contract(device, channels=4, outcome="verified"):
    return type("Contract", (testing.DriverContract,), {"device": device, "channels": channels, "outcome": outcome})


TestText = contract(TEXT)
TestAdar1000 = contract({"driver": "adar1000", "chips": [2, 0]}, channels=7)
TestAdar1000Transmitting = contract(
    {"driver": "adar1000", "mode": "transmit", "phase_direction": "lag", "check_crc": False}
)
TestPe44820 = contract({"driver": "pe44820", "addresses": [15, 3, 0, 9]}, outcome="sent")
TestPe43705 = contract({"driver": "pe43705", "latch": "b"}, outcome="sent")
TestPe43711 = contract({"driver": "pe43711", "latch": "a"}, channels=1, outcome="sent")
TestAdaura = contract({"driver": "adaura"}, channels=3)


class TestScpi(testing.ProbeContract):
    probe = {"driver": "scpi"}  # noqa: RUF012


class TestNanoVna(testing.ProbeContract):
    probe = {"driver": "nanovna"}  # noqa: RUF012
