from tankfuse_hil.whole.run import run


def test_every_output_tells_the_truth_whatever_the_site_and_whatever_happens(need):
    need("mosquitto")
    run(2, 4)
