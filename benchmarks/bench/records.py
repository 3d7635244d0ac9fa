"""Published layouts, like for like, and one example of each newer kind of goal."""

from beamwright.client import connect
from bench.common import EXAMPLES, Section, figure, level, line, table

# Elements, aperture, half width, and a level just under the published one.
LINES = [(78, 73.0, 1.071, -25.67), (152, 98.5, 0.722, -23.28), (400, 300.0, 0.283, -30.98)]
DISCS = [(100, 9.0, 10.37, -29.00), (200, 11.0, 8.469, -33.22), (1000, 25.0, 3.715, -37.02)]
GOALS = ("cosecant", "broad-transmit", "footprints", "cylinder")


def measure() -> Section:
    rows = []
    with connect() as client:
        for count, aperture, half_width, record in [*LINES, *DISCS]:
            spec = line(count, half_width, positions={"aperture_wl": aperture, "min_gap_wl": 0.5})
            is_disc = (count, aperture, half_width, record) in DISCS
            if is_disc:
                spec["array"] = {"sunflower": {"elements": count, "radius_wl": aperture / 2}}
            design = client.synthesize(spec, time_limit_s=30 if count > 200 else 10)
            passed = [each.elapsed_s for each in design.history if each.level_db < record]
            name = f"{count:,} in a {'disc' if is_disc else 'line'} of {aperture:g} wavelengths"
            found = f"{level(design.metrics.peak_sidelobe_db)} in {figure(design.elapsed_s)} s"
            rows.append([name, level(record), figure(passed[0]) if passed else "never", found])
        for name in GOALS:
            design = client.synthesize(EXAMPLES / f"{name}.toml")
            found = f"{level(design.metrics.peak_sidelobe_db)} in {figure(design.elapsed_s)} s"
            rows.append([f"`examples/{name}.toml`", "", "", found])
    return Section(f"""## Records and shaped goals

Orekhov's layouts (2026), with the same aperture, least gap and main lobe. One run each, on all cores.

{table(["", "To beat the record, dB", "Passed after, s", "Ours, dB"], rows)}""")
