"""Runs experiments, prints their tables, and draws their charts into the target folder."""

import argparse

import batches
import compiled
import connectors
import experiments
import loading
import network
import queries
import sharding
from report import markdown
from workshop import WORK

USUAL: list[experiments.Experiment] = [
    experiments.headline,
    experiments.data,
    experiments.idioms,
    experiments.pairs,
    experiments.size,
    experiments.workers,
    experiments.steps,
    experiments.files,
    network.codecs,
    network.encryption,
    network.crowd,
    loading.loading,
    loading.load_cost,
    loading.filtering,
    loading.store_size,
    queries.first_query,
    queries.workload,
    queries.indexes,
    queries.query_size,
    compiled.cached,
    compiled.indexed,
]
ON_REQUEST: list[experiments.Experiment] = [
    batches.engines,
    batches.python,
    batches.streaming,
    experiments.consumers,
    experiments.release,
    network.distance,
    experiments.huge,
    sharding.sharded,
    sharding.planning,
    sharding.postgres,
    connectors.connectors,
]


def main() -> None:
    known = {experiment.__name__: experiment for experiment in USUAL + ON_REQUEST}
    listing = "\n".join(f"  {name:12}{experiment.__doc__}" for name, experiment in known.items())
    parser = argparse.ArgumentParser(
        "scripts/bench", epilog=f"experiments:\n{listing}", formatter_class=argparse.RawTextHelpFormatter
    )
    parser.add_argument("names", nargs="*", metavar="EXPERIMENT", help="all but the last eleven, if none is named")
    parser.add_argument("--rows", type=int, default=5_000_000)
    parser.add_argument("--repeats", type=int, default=3)
    arguments = parser.parse_args()
    if unknown := set(arguments.names) - set(known):
        parser.error(f"there is no experiment called {unknown.pop()}")
    WORK.mkdir(parents=True, exist_ok=True)
    for experiment in [known[name] for name in arguments.names] or USUAL:
        tables = experiment(experiments.Scale(arguments.rows, arguments.repeats))
        print(f"## {experiment.__name__}\n", *map(markdown, tables), sep="\n", flush=True)


main()
