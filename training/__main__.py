"""Remakes the package's weights from a seed. Run it again after a stop, and it goes on."""

import argparse
import shutil
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path

from napari_variational._noise import learned

from .examples import ORDINARY, make_shard
from .fitting import train
from .surveys import survey_shard

HARD = 26  # Shards, beside the ordinary ones.
STEPS = {"survey": 17_000, "fine_survey": 7_000, "follow": 5_000}


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m training", description=__doc__)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--folder", type=Path, default=Path(".training"), help="for work so far")
    asked = parser.parse_args()
    seed, folder = asked.seed, asked.folder / f"seed-{asked.seed}"
    folder.mkdir(parents=True, exist_ok=True)
    with ProcessPoolExecutor(2) as pool:
        shards = list(pool.map(partial(make_shard, folder, seed), range(ORDINARY + HARD)))
        rough = train("survey", shards[:ORDINARY], seed, STEPS["survey"], folder)
        fine = pool.submit(
            train, "fine_survey", shards, seed, STEPS["fine_survey"], folder, "survey"
        )
        surveyed = [survey_shard(rough, seed, shard) for shard in shards[::4]]
        weights = {"follow": train("follow", surveyed, seed, STEPS["follow"], folder)}
        weights["survey"] = fine.result()
    for name, path in weights.items():
        print("Wrote", shutil.copy(path, Path(learned.__file__).with_name(f"{name}.npz")))


if __name__ == "__main__":
    main()
