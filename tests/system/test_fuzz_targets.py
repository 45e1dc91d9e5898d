"""The targets of `make fuzz`, run on their seeds without atheris, so that they keep up with the code."""

import pytest

from fuzz.mutation import change_a_value
from fuzz.targets import TARGETS, accepts
from sunahead.protocols.catalogue import PROTOCOLS


@pytest.mark.parametrize("name", TARGETS)
def test_a_targets_seeds_give_values_and_an_empty_input_gives_none(tmp_path, name):
    target = TARGETS[name](tmp_path)
    assert [number for number, seed in enumerate(target.seeds) if not accepts(target, seed)] == []
    assert not any(accepts(target, seed) for seed in [b"", *getattr(target, "refused_seeds", [])])


def test_every_protocol_has_a_target():
    assert PROTOCOLS.keys() <= TARGETS.keys()


def test_a_changed_value_leaves_the_rest_of_the_text_alone():
    changed = {change_a_value(b'{"a": [1, 2], "b": "c"}', seed) for seed in range(300)}
    assert len(changed) > 50
    assert all(text.startswith(b'{"a": ') and text.endswith(b"}") for text in changed - {None})
