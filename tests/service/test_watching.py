"""The stream of an array's state."""

from itertools import islice

import pytest

from support.rigs import line_rig


def next_state(states, is_wanted):
    return next(state for state in islice(states, 60) if state and is_wanted(state))


def test_a_watcher_follows_every_kind_of_change(serve):
    array = serve(line_rig(16)).array()
    with array.watch() as watch:
        states = iter(watch)
        assert next(states).array == "bench" and watch.may_command
        array.steer(20)
        assert next_state(states, lambda state: state.metrics).metrics.peak.theta_deg == pytest.approx(20, abs=0.01)
        with array.steering() as stream:
            stream.steer(-30)
            stream.receive()
        assert next_state(states, lambda state: state.beam and state.beam.theta_deg == -30).condition == "active"
        array.mark_failed([3])
        assert next_state(states, lambda state: state.failed).failed == [3]
        with array.lease("radar 7"):
            assert next_state(states, lambda state: state.lease_holder).lease_holder.startswith("radar 7")
        array.safe()
        assert not next_state(states, lambda state: state.condition == "safe").on.any()
        assert None in islice(states, 4)  # a sign of life
