"""Drivers and emulators, each against the bytes of the devices' documentation and not against each other."""

from binascii import crc_hqx

import numpy as np
import pytest

from beamwright.client import HardwareError, Line
from beamwright.hardware.adar1000_phases import PHASE_CODES
from beamwright.hardware.drivers import adar1000_registers as adar1000
from beamwright.hardware.drivers import adaura, nanovna, psemi
from beamwright.hardware.drivers.adar1000_gains import default_gains_db
from beamwright.hardware.drivers.spidriver import framed
from beamwright.hardware.emulators import psemi as parts
from beamwright.hardware.emulators.adar1000 import Adar1000Chips
from beamwright.hardware.emulators.adaura import AdauraEmulator
from beamwright.hardware.emulators.base import Wiring
from beamwright.hardware.emulators.nanovna import NanoVnaEmulator
from beamwright.hardware.emulators.scpi import PowerMeterEmulator
from beamwright.hardware.emulators.spidriver import BridgeEmulator
from beamwright.hardware.simulation import SimulatedArray
from support.rigs import line_rig

hexes = bytes.fromhex


def wiring(channels):
    return Wiring(SimulatedArray(np.zeros((channels, 3)), {}), np.arange(channels))


def bridge_with(chip):
    bridge = BridgeEmulator()
    bridge.attach(chip)
    return bridge


def test_the_bridges_crc_vectors():
    bridge = bridge_with(Adar1000Chips(wiring(4), [0], False, False, None))
    for sent, reply, crc in [
        ("65 55", "55", b"ffff"),
        ("73 C2 00 00 18 75", "", b"5fa5"),
        ("73 C2 00 0A A5 75", "", b"9af0"),
        ("73 82 80 0A 00", "FF FF A5", b"ccad"),
    ]:
        assert b"".join(b"".join(bridge.receive(bytes([byte]))) for byte in hexes(sent)) == hexes(reply)
        (status,) = bridge.receive(b"?")
        assert len(status) == 80 and status.split()[9] == crc
    assert framed(adar1000.write_frame(0, 0x00A, 0xA5)) == hexes("73 C2 00 0A A5 75")
    assert framed(adar1000.read_frame(0, 0x00A), reading=True) == hexes("73 82 80 0A 00")
    assert framed(b"\x4c", "a") == hexes("61 00 C0 4C 61 01 61 00")


@pytest.mark.parametrize(
    ("state", "address", "spi"), [(1, 0, "10 00"), (64, 0, "00 50"), (146, 3, "09 2C"), (255, 15, "1F FF")]
)
def test_pe44820(state, address, spi):
    traffic, wires = hexes(f"73 C1 {spi} 75"), wiring(16)
    assert framed(psemi.pe44820_frame(state, address)) == traffic
    bridge_with(parts.Pe44820(wires, "cs", range(16), False)).receive(traffic)
    expected = np.exp(1j * np.radians(1.40625 * state * (np.arange(16) == address)))
    assert wires.simulated.weights() == pytest.approx(expected)


@pytest.mark.parametrize(
    ("loss_db", "address", "spi"),
    [
        (0.25, None, "C0 80"),
        (12.5, None, "C0 4C"),
        (31.75, None, "C0 FE"),
        (18.25, 3, "C1 92 C0"),
        (23.75, 5, "C1 FA A0"),
    ],
)
def test_psemi_attenuators(loss_db, address, spi):
    traffic, wires, code = hexes(f"73 {spi} 75"), wiring(1), int(4 * loss_db)
    assert framed(psemi.pe43705_frame(code, address) if address else psemi.pe43711_frame(code)) == traffic
    bridge_with((parts.Pe43705 if address else parts.Pe43711)(wires, "cs", [address or 0])).receive(traffic)
    assert wires.simulated.weights() == pytest.approx([10 ** (-loss_db / 20)])


def test_adar1000_tables():
    assert crc_hqx(bytes(np.ravel(PHASE_CODES).tolist()), 0xFFFF) == 0xDA95 and len(set(PHASE_CODES)) == 128
    gains = default_gains_db()
    assert (gains[0xFF], gains[0x80 + 11], gains[10]) == pytest.approx((0, -16, -31), abs=0.45)
    assert abs(np.diff(list(gains.values()))).max() < 0.5


def test_adar1000_channel_vectors():
    assert b"".join(adar1000.channel_frames("receive", 0, 0, 0xFF, 16)) == hexes("00 10 FF 00 14 36 00 15 35")
    assert b"".join(adar1000.channel_frames("transmit", 3, 1, 64, 96)) == hexes("60 1D 40 60 22 01 60 23 1D")
    wires = wiring(4)
    bridge = bridge_with(Adar1000Chips(wires, [0], False, False, None))
    for frame in [
        "000081",
        "000018",
        "040055",
        "003860",
        "002E7F",
        "003408",
        "003516",
        "003120",
        "0010FF",
        "001436",
        "001535",
    ]:
        bridge.receive(b"s\xc2" + hexes(frame) + b"u")
    assert wires.simulated.weights()[0] == 0  # nothing takes effect before a load
    bridge.receive(hexes("73 C2 00 28 01 75"))
    assert wires.simulated.weights()[0] == pytest.approx(np.exp(1j * np.pi / 4))


@pytest.mark.parametrize(
    ("mode", "set_up", "ending"),
    [
        ("receive", "040102 040055 003408 003516 003820", "002801 202801 002e7f 202e7f"),
        ("transmit", "040102 040055 003616 003706 003820", "002802 202802 002f7f 202f7f"),
    ],
)
def test_adar1000_traffic(emulated_array, mode, set_up, ending):
    bench = emulated_array(line_rig(8, [{"driver": "adar1000", "port": "p", "chips": [0, 1], "mode": mode}]))
    bench.array.steer(0)
    frames = " ".join(frame.hex() for frame in bench.ports["p"].emulator.chips[0].frames)
    assert "200aa5 a00a00 200a00 200000" in frames and set_up in frames and ending in frames


def test_a_missing_adar1000_is_named(emulated_array):
    bench = emulated_array(line_rig(8, [{"driver": "adar1000", "port": "p", "chips": [0, 1]}]))
    bench.ports["p"].emulator.chips[0]._chips[1] = 3
    bench.ports["p"].reset()
    bench.restart_server()
    assert "no chip at address 1" in bench.array.state().devices[0].fault


def test_a_measured_gain_table_is_used(emulated_array, tmp_path):
    (tmp_path / "gains.csv").write_text("code,gain_db\n200,4\n255,10\n60,-10\n")
    bench = emulated_array(
        line_rig(4, [{"driver": "adar1000", "port": "p", "gain_table": str(tmp_path / "gains.csv")}])
    )
    state = bench.array.apply(bench.client.evaluate(Line(4), [1, 0.55, 0.12, 0]))
    assert 20 * np.log10(state.amplitudes[:3]) == pytest.approx([0, -6, -20])
    assert [bench.ports["p"].emulator.chips[0].registers[0][0x10 + n] for n in range(3)] == [255, 200, 60]


def test_adaura():
    device = AdauraEmulator(wiring(4), 4, 95)
    assert adaura.set_command(1, 30.25) == b"set 1 30.25" and adaura.set_command(2, 3) == b"set 2 3.00"
    for command, line in [
        (b"saa 90", b"All channels set to 90.0."),
        (b"set 1 30.25", b"Channel 1 successfully set to 30.25"),
        (b"set 2 3", b"Channel 2 successfully set to 3.0"),
        (b"status", b"Channel 1: 30.25"),
        (b"set 1 3\n", b"Invalid command"),
    ]:
        assert line in device.receive(command)[0].splitlines()


def test_nanovna():
    wires = wiring(1)
    wires.radiate([0.5 - 0.25j])
    device, scan = NanoVnaEmulator(wires.simulated, 0, 0), b"scan 900000000 900000000 2 5\r"
    assert nanovna.scan_command(900_000_000) == scan
    assert device.receive(scan) == [scan + b"\n" + 2 * b"900000000 0.500000000 -0.250000000 \r\n" + b"ch> "]
    assert device.receive(b"\r\ncw 1\rscan 2 1\r") == [
        b"\r\nch> ",
        b"cw 1\r\ncw?\r\nch> ",
        b"scan 2 1\r\nfrequency range is invalid\r\nch> ",
    ]


def test_scpi():
    wires = wiring(1)
    wires.radiate([10 ** (-23.45 / 20)])
    meter = PowerMeterEmulator(wires.simulated, 0, 0)
    assert meter.receive(b"READ?\nNO?\nSYST:ERR?;SYST:ERR?\n") == [b'-213,"Init ignored";-113,"Undefined header"\n']
    assert meter.receive(b"INIT:CONT OFF\r\nREAD?\nFETC?\n*OPC?\n") == [b"-2.345000E+01\n"] * 2 + [b"1\n"]


def test_a_meters_not_a_number_and_its_errors_are_refused(emulated_array):
    def bench(**keys):
        return emulated_array(
            line_rig(4, [{"driver": "adaura", "port": "a"}], probe={"driver": "scpi", "port": "m", **keys})
        )

    first = bench()
    first.ports["m"].emulator._measure = lambda: "9.91E37"
    with pytest.raises(HardwareError, match="no valid reading"):
        first.array.measure()
    with pytest.raises(HardwareError, match="Undefined header"):
        bench(frequency_command="TUNE").array.measure()
