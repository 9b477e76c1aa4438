"""What the benchmark classes share."""

import time
import warnings

import sfm_jit as sfm


class Timed:
    """`setup` builds `self.run`, and calls it once so that its kernels are loaded."""

    number, repeat, rounds, warmup_time = 1, (2, 5, 5.0), 1, 0

    def setup(self, *params):
        self.run = self.build(*params)
        self.result = self.run()


def best_of(count, run):
    """The least time of `count` calls."""
    times = []
    for _ in range(count):
        start = time.perf_counter()
        run()
        times.append(time.perf_counter() - start)
    return min(times)


def least_times(runs, seconds=4):
    """The runs take turns, so that a slow spell of the machine hits all of them."""
    times = {name: [] for name in runs}
    for _ in range(200):
        for name, run in runs.items():
            times[name].append(best_of(1, run))
        if sum(map(sum, times.values())) > seconds and len(times[name]) >= 3:
            break
    return {name: min(taken) for name, taken in times.items()}


def ratio(one, other, seconds=4):
    """Of their least times."""
    times = least_times({0: one, 1: other}, seconds)
    return times[0] / times[1]


def within(seconds, solve, *args, **options):
    """The result that a slow method has reached when its time is up."""
    with warnings.catch_warnings(action="ignore", category=sfm.ConvergenceWarning):
        return solve(*args, callback=lambda result: result.history[-1].seconds > seconds, **options)


class Compared:
    """Solves each case once, in `setup_cache`, and tracks the last row of its history.

    A subclass has `params` of two lists, and `solve(one, other)`. asv shares a cache between classes
    whose `setup_cache` is the same function, so each defines its own, which returns `self.table()`.
    """

    timeout = 3600

    def table(self):
        table = {}
        for one in self.params[0]:
            for other in self.params[1]:
                result = self.solve(one, other)
                if result.history[-1].seconds < 20:  # again, now that it has compiled
                    result = self.solve(one, other)
                table[one, other] = result.n_iter, result.history[-1]
        return table

    def track_seconds(self, table, *case):
        return table[case][1].seconds

    def track_iterations(self, table, *case):
        return table[case][0]

    def track_oracle_calls(self, table, *case):
        return table[case][1].oracle_calls

    def track_value(self, table, *case):
        return table[case][1].value

    def track_gap(self, table, *case):
        return table[case][1].gap
