from tankfuse_gateway.broker.aside import Aside


def failed_trials(aside, seconds):
    times = []
    for now in seconds:
        if aside.start_trial(now):
            aside.add(next(iter(aside.on_trial)), "", now)
            times.append(now)
    return times


def test_trials_grow_rare_however_many_topics_wait_and_a_new_one_is_tried_soon():
    aside = Aside(2, 300)
    for number in range(1000):
        aside.add(str(number), "", 0)
    times = failed_trials(aside, range(3600))
    assert times[:5] == [2, 4, 6, 9, 14] and times[-1] - times[-2] == 300 and len(times) < 30
    aside.add("new", "", 3600)
    assert aside.start_trial(3602) and aside.on_trial == {"new"}
