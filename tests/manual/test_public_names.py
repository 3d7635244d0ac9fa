from support.public import public_names
from support.rigs import ROOT


def test_no_released_name_argument_or_option_has_gone():
    released = (ROOT / ".ci/public-names.txt").read_text().splitlines()
    assert "client.connect(server at 0)" in released
    assert sorted(set(released) - set(public_names())) == []
