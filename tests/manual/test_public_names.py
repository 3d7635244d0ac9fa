from importlib import import_module

from support.public import public_names
from support.rigs import ROOT


def test_no_released_name_argument_or_option_has_gone():
    released = (ROOT / ".ci/public-names.txt").read_text().splitlines()
    assert "client.connect(server at 0)" in released
    assert sorted(set(released) - set(public_names())) == []


def test_every_exported_name_says_what_it_is():
    for package in ("client", "hardware", "testing"):
        module = import_module(f"beamwright.{package}")
        for name in module.__all__:
            text = getattr(module, name).__doc__
            assert text and not text.startswith(f"{name}("), name  # which a data class makes up for itself
