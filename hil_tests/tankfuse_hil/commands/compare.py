"""Rank the methods on a trace, or with no trace, rebuild the papers' experiments."""

import argparse
import sys
from dataclasses import replace
from importlib import import_module
from pathlib import Path

from tankfuse._commands.progress import with_progress
from tankfuse._methods import METHODS
from tankfuse._replay.layout import layout_of
from tankfuse_host.errors import BadInput
from tankfuse_host.files.output import refuse_overwrite
from tankfuse_host.files.table import Options
from tankfuse_host.files.trace import Trace

STUDIES = ("yang2020", "zhang2019", "song2017", "zhang2020")


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("trace", type=Path, nargs="?")
    parser.add_argument(
        "--truth", type=Path, metavar="FILE", help="a time column, then a column of true °C for each tank"
    )
    parser.add_argument("--plot", type=Path, metavar="FILE", help="draw the default method and the truth")
    Options.add_to(parser, trace=True)


def run(args: argparse.Namespace) -> None:
    if bool(args.trace) != bool(args.truth) or (args.plot and not args.trace):
        raise BadInput("give a trace with its --truth, or nothing for the papers' experiments")
    if args.trace:
        _rank(args)
    else:
        _studies()


def _studies() -> None:
    for name in STUDIES:
        study = import_module(f"tankfuse_hil.studies.{name}").study()
        print(f"{study.title}\n  simulated, assuming: {study.assumed}\n  {'':46}{'ours':>9}{'paper':>9}")
        for label, ours, paper in study.rows:
            print(f"  {label:46}{ours:9.3f}{'-' if paper is None else f'{paper:.3f}':>9}")
        for claim, holds in study.claims:
            print(f"  {'reproduces' if holds else 'DOES NOT REPRODUCE'}: {claim}")
        print(flush=True)


def _rank(args: argparse.Namespace) -> None:
    from tankfuse._replay.plot import Plot
    from tankfuse_hil.studies.ranking import rank, read_truth

    refuse_overwrite(args.plot, args.trace, args.truth)
    trace = Trace(args.trace, Options.of(args))
    layout = layout_of(trace)
    truth = read_truth(Trace(args.truth, replace(Options.of(args), columns="*")), layout)
    plot = Plot(args.plot, layout, trace.rows) if args.plot else None
    methods = with_progress(METHODS, len(METHODS), "comparing")
    ranks = [rank(method, trace, layout, truth, plot if method == "default" else None) for method in methods]
    print("\n".join(trace.understood()), file=sys.stderr)
    print(f"{'method':14}{'RMSE °C':>10}{'worst °C':>10}{'in 95% band':>13}")
    for result in sorted(ranks, key=lambda result: result.rmse):
        print(f"{result.method:14}{result.rmse:10.4f}{result.worst:10.3f}{result.coverage:13.1%}")
    if plot:
        plot.save(f"{args.trace.name}, default method", truth)
