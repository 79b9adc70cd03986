from tankfuse_gateway.broker.backoff import TopicBackoff


def failed_trials(backoff, seconds):
    times = []
    for now in seconds:
        if backoff.start_trial(now):
            backoff.add(next(iter(backoff.on_trial)), "", now)
            times.append(now)
    return times


def test_trials_grow_rare_however_many_topics_wait_and_a_new_one_is_tried_soon():
    backoff = TopicBackoff(2, 300)
    for number in range(1000):
        backoff.add(str(number), "", 0)
    times = failed_trials(backoff, range(3600))
    assert times[:5] == [2, 4, 6, 9, 14] and times[-1] - times[-2] == 300 and len(times) < 30
    backoff.add("new", "", 3600)
    assert backoff.start_trial(3602) and backoff.on_trial == {"new"}
