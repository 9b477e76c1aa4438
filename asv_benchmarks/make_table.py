"""Measure sfm_jit beside its peers, and rewrite the figures in the manual and the README."""

import contextlib
import os
import platform
import re
from importlib import metadata
from pathlib import Path

from asv_runner.benchmarks.mark import SkipNotImplemented
from benchmarks import cliffs, core, home_made, learning, models, pursuit, sums
from benchmarks.peers import NotInstalled
from benchmarks.timing import best_of, least_times

ROOT = Path(__file__).parents[1]
JOBS = {
    "Cut": core.Cut,
    "Max-flow": core.MaxFlow,
    "Network": core.Networks,
    "Weakest cut": core.WeakestCut,
    "TV": core.Denoise,
    "TV on a graph": core.DenoiseGraph,
    "Partition": pursuit.PartitionCloud,
    "Path": pursuit.Path,
    "Isotropic TV": models.Isotropic,
    "Change points": models.ChangePoints,
    "Many labels": models.Labels,
    "Segmentation": models.Segment,
    "Deblurring": home_made.Deblur,
    "Cliques": home_made.Squares,
    "Wolfe": home_made.Wolfe,
}
HEADLINE = [
    "Cut: photo, 8 neighbours",
    "Cut: brain, 6 neighbours",
    "Network: open pit, as a grid",
    "Segmentation: from a box",
    "TV: photo, medium",
    "TV: brain",
    "TV on a graph: point cloud",
    "Partition: point cloud",
    "Isotropic TV: photo",
    "Change points: 100,000 samples",
    "Many labels: stereo pair",
    "Cut: photo, 32 x 32",
]
HEAD = "| Job | sfm_jit | Peer | Its time | Speed-up |\n|---|--:|---|--:|--:|\n"


def shown(seconds):
    factor, unit = (1, "s") if seconds >= 1 else (1e3, "ms") if seconds >= 1e-3 else (1e6, "µs")
    return f"{seconds * factor:.3g} {unit}"


def race(kind, case):
    """Our time beside that of the fastest peer."""
    runs = {}
    for library in kind.params[1]:
        try:
            (benchmark := kind()).setup(case, library)
            runs[library] = benchmark.run
        except NotInstalled as error:
            raise SystemExit(f"{error}, so nothing was rewritten. docs/performance.md lists the peers.") from None
        except SkipNotImplemented:  # this peer does not do the job
            continue
    times = least_times(runs)
    ours = times.pop("sfm_jit")
    peer = min(times, key=times.get)
    speed_up = float(f"{times[peer] / ours:.2g}")
    return f"{shown(ours)} | {peer} | {shown(times[peer])} | {speed_up:g}×"


def costs():
    for problem in ("cut", "tv"):
        for shape in core.Scale.params[1]:
            (benchmark := core.Memory()).run = core.Scale().build(problem, shape)
            benchmark.size = int(shape.split()[0]) * int(shape.split()[2])
            peak, seconds = benchmark.track_peak(), best_of(3, benchmark.run)
            yield (
                f"{problem}, {shape}",
                f"{shown(seconds)}; {seconds / benchmark.size * 1e9:.0f} ns and {peak:.0f} B a pixel",
            )
    for name in cliffs.CASES:
        yield f"Time over its clean twin's: {name}", f"{cliffs.Cliffs().track_hard_over_clean(name):.1f}×"
    for name in models.Absolute.params[0]:
        over = models.Absolute().track_absolute_over_squared_loss(name)
        yield f"TV with the absolute loss, over the squared one: {name}", f"{over:.1f}×"
    for name in models.LongPieces.params[0]:
        yield f"Change points in ten times the samples: {name}", f"{models.LongPieces().track_growth(name):.0f}×"
    ratios = [core.FlowOverCut().track_max_flow_over_minimize(name) for name in core.FlowOverCut.params[0]]
    yield "Time of `max_flow` over the cut alone, on the networks", f"{min(ratios):.1f} to {max(ratios):.1f}×"
    with contextlib.suppress(SkipNotImplemented):
        (layer := learning.Layer()).setup()
        yield (
            "A PyTorch layer, forward and backward, over the plain call",
            f"{layer.track_over_the_plain_forward_call():.2f}×",
        )
        yield "100 unrolled steps in PyTorch, over that layer", f"{layer.track_unrolled_steps_over_ours():.0f}×"
    for name in pursuit.SLOW_PROBLEMS:
        (problem := pursuit.SlowProblems()).setup(name)
        yield f"Inverse problem: {name}", shown(best_of(2, problem.run))
    for name in models.LABELS:
        yield f"Gap of many labels: {name}", f"{models.LabelGap().track_gap(name):.2%} of the value"
    for problem in core.FIRST_CALLS:
        cold, warm = (core.FirstCall().track_import_and_solve(problem, cache) for cache in ("cold", "warm"))
        yield f"Import and first call: {problem}", f"{cold:.0f} s on a cold cache, {warm:.1f} s on a warm one"
    yield "Speed-up of TV on two threads, 1620 x 1620", f"{core.Threads().track_tv_on_one_over_two():.2f}×"
    for job in core.ON_VOLUMES:
        share, gain = core.SerialShare().track_serial_share(job), core.SerialShare().track_one_thread_over_two(job)
        bound = f"at most {1 / max(share, 0.01):.1f}× on many cores"
        yield f"Serial share on the brain: {job}", f"{share:.0%}, so {bound}; {gain:.2f}× on two"
    yield "Speed-up of chains on two threads", f"{sums.Ratios().track_chains_on_one_thread_over_two():.2f}×"
    yield 'Time of `"reflections"` over PyMaxflow\'s', f"{sums.Ratios().track_reflections_over_pymaxflow():.2f}×"
    plain, higher = least_times({name: sums.HigherOrder().build(name) for name in sums.HigherOrder.params[0]}).values()
    yield "A cut with squares and 500 superpixels", f"{shown(higher)}, {higher / plain:.1f}× the plain cut"


def machine():
    info = Path("/proc/cpuinfo")
    named = re.search(r"model name\s*: (.*)", info.read_text()) if info.exists() else None
    versions = ", ".join(f"{name} {metadata.version(name)}" for name in ("numpy", "numba", "scipy", "PyMaxflow"))
    return f"{os.cpu_count()} cores of {named[1] if named else platform.machine()}; {versions}"


def rewrite(path, text):
    pattern = r"(?<=<!-- generated -->\n).*(?=<!-- end -->)"
    path.write_text(re.sub(pattern, lambda _: text, path.read_text("utf-8"), flags=re.DOTALL), "utf-8")


if __name__ == "__main__":
    rows = {}
    for job, kind in JOBS.items():
        for case in kind.params[0]:
            rows[f"{job}: {case}"] = row = f"| {job}: {case} | {race(kind, case)} |\n"
            print(row, end="", flush=True)
    others = "".join(f"| {name} | {figure} |\n" for name, figure in costs())
    tables = f"{HEAD}{''.join(rows.values())}\n| Without a peer | Measured |\n|---|---|\n{others}"
    rewrite(ROOT / "docs" / "performance.md", f"Measured on {machine()}.\n\n{tables}")
    rewrite(ROOT / "README.md", HEAD + "".join(rows[name] for name in HEADLINE))
