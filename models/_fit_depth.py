"""Fits a depth model as the shipped ones were. depth-v3.md has the command."""

import argparse
import logging
from pathlib import Path

from streamscore.core._errors import StreamscoreError
from streamscore.core._lead import LeadRequest
from streamscore.labels._manifest import read_manifest
from streamscore.outputs._progress import progress
from streamscore.training.depth._cases import load_case
from streamscore.training.depth._fitting import fit_cases


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("manifest", type=Path, help="the operations, with their BIS values as labels")
    parser.add_argument("--out", type=Path, required=True)
    parser.add_argument("--seed", type=int, default=0)
    arguments = parser.parse_args()
    logging.basicConfig(level=logging.INFO, format="%(message)s")
    try:
        with progress("Fitting", None):
            cases = [load_case(row, LeadRequest()) for row in read_manifest(arguments.manifest)]
            fit_cases(cases, name=arguments.out.stem, seed=arguments.seed).save(arguments.out)
    except StreamscoreError as error:
        raise SystemExit(str(error)) from error


if __name__ == "__main__":
    main()
