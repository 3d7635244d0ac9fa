import pytest

from beamwright.client import Design, InvalidInputError, Line
from beamwright.files.documents import read_document
from beamwright.files.errors import InputError
from support.rigs import ROOT


@pytest.mark.parametrize(
    ("name", "content", "message"),
    [
        ("a.toml", "a = " + "[" * 50_000, "nested too deeply"),
        ("a.json", '{"a":' * 50_000, "nested too deeply"),
        ("a.toml", "[array\n", "not valid TOML.*line 1"),
        ("a.json", '{"a": 1, "a": 2}', "twice"),
        ("a.json", "[1]", "one table"),
        ("a.toml", '[array.custom]\nfile = "gone.csv"', "gone.csv: cannot be read"),
        ("a.toml", '[array.custom]\nfiel = "x"', "Did you mean file"),
    ],
    ids=range(7),
)
def test_broken_documents(tmp_path, name, content, message):
    (tmp_path / name).write_text(content)
    with pytest.raises(InputError, match=message):
        read_document(tmp_path / name)


def test_a_saved_design_stands_alone(client, tmp_path):
    (tmp_path / "points.csv").write_text("x_wl,y_wl\n0,0\n0.5,0.1\n0.2,0.7\n")
    (tmp_path / "spec.toml").write_text('[array.custom]\nfile = "points.csv"\n', encoding="utf-16")
    design = client.evaluate(tmp_path / "spec.toml")
    design.save(tmp_path / "design.json")
    (tmp_path / "points.csv").unlink()
    assert Design.load(tmp_path / "design.json").to_dict() == design.to_dict()
    assert client.evaluate(tmp_path / "design.json").metrics.directivity_dbi == design.metrics.directivity_dbi


def test_a_version_1_design_opens_and_measures_the_same(client):
    stored = Design.load(ROOT / "tests/fixtures/design-v1.json")
    assert stored.on.sum() == 12
    assert client.evaluate(stored).metrics.peak_sidelobe_db == pytest.approx(stored.metrics.peak_sidelobe_db, abs=1e-6)


def test_a_newer_design_is_refused(client):
    with pytest.raises(InvalidInputError, match="Upgrade"):
        client.evaluate({**client.evaluate(Line(4)).to_dict(), "format_version": 2, "novelty": 1})
