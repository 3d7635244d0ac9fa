import numpy as np
import pytest

from beamwright.client import Custom, Grid, Line, Ring


def test_line_is_centred_in_rising_x(client):
    assert client.evaluate(Line(3, 0.7)).positions_wl.tolist() == [[-0.7, 0, 0], [0, 0, 0], [0.7, 0, 0]]


def test_grid_has_x_fastest(client):
    points = client.evaluate(Grid(columns=3, rows=2, spacing_x_wl=1, spacing_y_wl=0.6)).positions_wl
    assert points[:4, :2].tolist() == [[-1, -0.3], [0, -0.3], [1, -0.3], [-1, 0.3]]


def test_triangular_grid_can_be_equilateral(client):
    points = client.evaluate(Grid(4, 4, 1, np.sqrt(3) / 2, lattice="triangular")).positions_wl
    assert np.sort(np.linalg.norm(points - points[5], axis=1))[1:7] == pytest.approx(np.ones(6))
    assert points.mean(axis=0) == pytest.approx(np.zeros(3))


def test_ring_starts_on_x_and_turns_anticlockwise(client):
    assert client.evaluate(Ring(4, 2)).positions_wl[:2] == pytest.approx(np.array([[2, 0, 0], [0, 2, 0]]))


def test_metres_become_wavelengths_and_are_not_recentred(client):
    layout = Custom.from_positions([[10, 1, 0.5], [11, 1, 0]], "m", frequency_hz=2 * 299_792_458)
    assert client.evaluate(layout).positions_wl.tolist() == [[20, 2, 1], [22, 2, 0]]


def test_failed_elements_are_off_and_count_as_lost_gain(client):
    design = client.evaluate(Line(10, failed=[0, 7]))
    assert np.flatnonzero(~design.on).tolist() == [0, 7]
    assert design.metrics.gain_loss_db == pytest.approx(20 * np.log10(10 / 8))
