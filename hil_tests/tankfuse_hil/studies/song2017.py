"""Song 2017, section 5: road-surface temperature from the six-state model of eq. 14."""

import numpy as np

from tankfuse._methods.lainiotis import PRIOR_WORKING, Lainiotis, State, fast_intersection
from tankfuse_hil.studies import Study

# Surface, air, dew point, humidity, mean wind and gust; one step is an hour.
F = np.array(
    [
        [1.1091, -0.4197, 0.2644, 0.0042, -0.0223, 0.0156],
        [0.2204, 0.5912, 0.2, 0.0012, -0.0037, 0.0076],
        [0.1188, -0.2199, 1.0948, 0.0002, -0.0227, 0.0105],
        [-0.2681, 0.4987, -0.2532, 0.9989, 0.011, -0.0288],
        [0.1904, -0.1817, -0.0028, 0.0, 0.3562, 0.4448],
        [0.2559, -0.2002, -0.0198, 0.0072, 0.1698, 0.8046],
    ]
)
X0 = np.array([-4, -4, -7.9, 74, 14.04, 14.4])
P0 = np.diag([18.0, 19, 24, 68, 50, 78])
Q = 5.0
SENSORS, CLUSTERS, STEPS, RUNS, LINK_FAILURE = 12, 3, 24, 40, 0.3


def _hierarchy(states: list[State], linked: list[bool]) -> State | None:
    clusters = [[states[at] for at in range(head, SENSORS, CLUSTERS) if linked[at]] for head in range(CLUSTERS)]
    heads = [fast_intersection(cluster) for cluster in clusters if cluster]
    return fast_intersection(heads) if heads else None


def study() -> Study:
    rng, noise = np.random.default_rng(2017), 0.5 * np.arange(1, SENSORS + 1)
    squares: dict[str, list[float]] = {}
    right = []
    for _ in range(RUNS):
        x, working = rng.multivariate_normal(X0, P0), rng.random(SENSORS) < PRIOR_WORKING
        filters = [Lainiotis(X0, P0) for _ in range(SENSORS)]
        for _ in range(STEPS):
            x = F @ x + np.sqrt(Q) * rng.normal()
            for node, works, variance in zip(filters, working, noise, strict=True):
                node.predict(F, np.full((6, 6), Q))
                node.update(works * x[0] + np.sqrt(variance) * rng.normal(), variance)
            states, everyone = [node.state() for node in filters], [True] * SENSORS
            results = {
                "Lainiotis + CI": _hierarchy(states, everyone),
                "Lainiotis + CI, links failing": _hierarchy(states, (rng.random(SENSORS) > LINK_FAILURE).tolist()),
                "plain Kalman + CI": _hierarchy([node.state(plain=True) for node in filters], everyone),
                "one Lainiotis sensor": states[0],
            }
            for name, state in results.items():
                if state:
                    squares.setdefault(name, []).append((state[0][0] - x[0]) ** 2)
        right += [(node.working > 0.5) == works for node, works in zip(filters, working, strict=True)]
    mse = {name: float(np.mean(values)) for name, values in squares.items()}
    return Study(
        "Song 2017: Lainiotis filter and fast covariance intersection (the paper prints no figures)",
        "12 sensors in 3 clusters, a third out of order; 30% of links fail each step; 40 runs of 24 hours",
        [
            *((f"MSE °C², {name}", value, None) for name, value in mse.items()),
            ("% of sensors judged rightly", 100 * float(np.mean(right)), None),
        ],
        [
            ("robust to sensors that are out of order", mse["Lainiotis + CI"] < 0.5 * mse["plain Kalman + CI"]),
            ("robust to link failure", mse["Lainiotis + CI, links failing"] < 2 * mse["Lainiotis + CI"]),
        ],
    )
