"""The fuzz targets, without the fuzzer."""

import pytest

from tankfuse_hil.fuzz.targets import TARGETS


@pytest.mark.parametrize("target", TARGETS, ids=lambda target: target.name)
def test_a_parser_takes_its_seeds_and_survives_their_damage(target):
    """The targets assert what a sane value is."""
    assert target.seeds
    for seed in target.seeds:
        target.parse(seed)
        for at in range(0, len(seed), target.stride):
            target.run(seed[:at])
            for byte in (0, 0x39, 0xFF):
                target.run(seed[:at] + bytes([byte]) + seed[at + 1 :])
