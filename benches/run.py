"""Runs the benchmarks, and prints their tables or writes them into docs/benchmarks.md."""

import argparse
import datetime
import os
import platform
import re
import time
import warnings
from importlib.metadata import version
from pathlib import Path

import ulam

PAGE = Path(__file__).parents[1] / "docs" / "benchmarks.md"


def machine(quick: bool) -> str:
    info = Path("/proc/cpuinfo")
    found = re.search(r"model name\s*: (.*)", info.read_text()) if info.exists() else None
    peers = ("numpy", "scipy", "numba", "vegas", "qmcpy", "dynesty", "openturns")
    packages = ", ".join(f"{name} {version(name)}" for name in peers)
    simd = os.environ.get("ULAM_SIMD") or ulam._core.instruction_sets()[0]
    return (
        f"Measured on {datetime.date.today()}: {found[1] if found else platform.processor()}, "
        f"{os.cpu_count()} virtual cores, {simd}, {platform.system()}, "
        f"Python {platform.python_version()}, {packages}."
    )


def main() -> None:
    # Worker processes import this file, and have no use for the peers.
    import accuracy
    import composition
    import events
    import honesty
    import kills
    import learning
    import long_runs
    import low_dimensions
    import multilevel
    import native
    import speed
    import stops
    import toolbox
    import yardstick

    benchmarks = [machine, speed.engine, speed.limit, speed.tracing, speed.checks]
    benchmarks += [native.styles, native.against_numba, native.marginals]
    benchmarks += [speed.scaling, yardstick.drawn_errors, yardstick.drawn_families]
    benchmarks += [yardstick.drawn_times, yardstick.drawn_honesty]
    benchmarks += [low_dimensions.low_tolerances, composition.composed_honesty]
    benchmarks += [composition.option_costs, composition.tolerance_costs]
    benchmarks += [learning.evidence, learning.nested_sampling, learning.sciences]
    benchmarks += [events.rare_events, events.subset_sampling, events.normal_boxes]
    benchmarks += [events.asian_option, events.histograms, long_runs.clusters]
    benchmarks += [accuracy.errors, accuracy.time_to_accuracy, accuracy.awkward, accuracy.cubature]
    benchmarks += [honesty.coverage, honesty.hard_coverage, honesty.tolerance]
    benchmarks += [toolbox.sampling, toolbox.variance_reduction, toolbox.series]
    benchmarks += [multilevel.option, multilevel.curves, multilevel.equation, long_runs.overheads]
    benchmarks += [kills.kills, stops.stops]
    named = {benchmark.__name__: benchmark for benchmark in benchmarks}

    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", help=f"by default all of: {', '.join(named)}")
    mode = parser.add_mutually_exclusive_group()
    mode.add_argument("--quick", action="store_true", help="small budgets and few seeds")
    mode.add_argument("--write", action="store_true", help="update the page and its plot")
    options = parser.parse_args()
    if unknown := set(options.names) - set(named):
        parser.error(f"unknown benchmarks: {', '.join(unknown)}")

    warnings.simplefilter("ignore")
    for name in options.names or named:
        start = time.perf_counter()
        text = named[name](options.quick)
        print(f"## {name} ({time.perf_counter() - start:.0f} s)\n\n{text}\n", flush=True)
        if options.write:
            before, _, rest = PAGE.read_text().partition(f"<!-- {name} -->")
            _, end, after = rest.partition("<!-- end -->")
            PAGE.write_text(f"{before}<!-- {name} -->\n\n{text}\n\n{end}{after}")
            if name == "errors":
                accuracy.draw_work_precision(PAGE.with_name("work-precision.png"))


if __name__ == "__main__":
    main()
