import pytest

from tankfuse_hil.whole.run import run


@pytest.mark.parametrize("seed", [1, 2])
def test_every_output_tells_the_truth_whatever_the_site_and_whatever_happens(need, seed):
    need("mosquitto")
    run(seed, 3)
