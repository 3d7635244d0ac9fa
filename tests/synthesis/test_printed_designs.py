"""The papers' tables, against figures computed independently on a 0.001 degree grid."""

import pytest

from papers.printed import printed_metrics


@pytest.mark.parametrize(
    ("name", "method", "peak_db", "mean_db", "null_db"),
    [
        ("niche", "nga", -11.27, None, -11.6),
        ("wang-3", "cga", -20.01, None, -30.3),
        ("wang-4", "cga", -23.67, None, -40.5),
        ("wang-6", "cga", -21.16, None, -26.0),
        ("li-line", "imea", -8.92, None, None),
        ("li-line", "sga", -11.00, None, None),
        ("li-ring", "imea", -5.59, None, None),
        ("li-ring", "sga", -6.28, None, None),
        ("cengiz-12", "sga", -13.52, -24.47, None),
        ("cengiz-12", "tabu", -10.99, -23.55, None),
        ("cengiz-12", "memetic", -13.81, -24.41, None),
        ("cengiz-22", "sga", -14.63, -25.53, -85.7),
        ("cengiz-22", "tabu", -17.12, -25.87, -88.4),
        ("cengiz-22", "memetic", -9.56, -23.83, -10.1),
        ("cengiz-26", "sga", -19.45, -26.08, None),
        ("cengiz-26", "tabu", -18.00, -25.93, None),
        ("cengiz-26", "memetic", -19.89, -26.68, None),
    ],
)
def test_recomputed_levels(name, method, peak_db, mean_db, null_db):
    metrics = printed_metrics(name, method)
    assert (metrics.peak_sidelobe_db, metrics.mean_sidelobe_db) == pytest.approx((peak_db, mean_db), abs=0.011)
    assert null_db is None or max(metrics.null_depths_db) == pytest.approx(null_db, abs=0.06)
