"""Measure the tables of docs/figures.md. A module of this folder lists its own in SECTIONS."""

import argparse
from contextlib import redirect_stdout
from importlib import import_module
from io import StringIO
from pathlib import Path
from pkgutil import iter_modules

from benchmarks.common import Bench
from benchmarks.page import keep, update_page
from wfst_asr.hmm.folders import SHIPPED
from wfst_asr.util.parallel import limit_threads

_MODULES = [module.name for module in iter_modules([str(Path(__file__).parent)]) if module.name != "run"]
SECTIONS = {
    section.__name__: section
    for module in _MODULES
    for section in getattr(import_module(f"benchmarks.{module}"), "SECTIONS", ())
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("corpus", type=Path)
    parser.add_argument("--split", choices=("dev", "test"), default="test")
    parser.add_argument("--only", nargs="+", choices=SECTIONS, default=list(SECTIONS))
    parser.add_argument("--model", choices=SHIPPED.values(), default="standard")
    parser.add_argument("--fast", action="store_true", help="leave out the second pass")
    options = parser.parse_args()
    limit_threads()
    bench = Bench(options.corpus.resolve(), options.split, options.model, fast=options.fast)
    for name in options.only:
        print(f"\n## {name} ({options.split}, {options.model}{', fast' * options.fast})", flush=True)
        with redirect_stdout(StringIO()) as printed:
            SECTIONS[name](bench)
        print(printed.getvalue(), end="", flush=True)
        if options.split == "test":
            keep(name, options.model, options.fast, printed.getvalue())
            update_page()


if __name__ == "__main__":
    main()
