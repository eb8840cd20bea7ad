"""A study's episodes, cut into shards that are measured apart and saved as they finish."""

import io
import math
import sys
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple, TypeVar

import numpy as np
from tqdm import tqdm

from fdcf_gym.jobs.functions import are_close, changed_function
from fdcf_gym.jobs.workers import Workers
from fdcf_gym.support.errors import UserError, checked_count
from fdcf_gym.support.files import Save
from fdcf_gym.support.types import Arrays

# Training draws its seeds from under 2³², so it never meets these.
FIRST_EVALUATION_SEED = 10**12
_FIRST_VALIDATION_SEED = 5 * 10**11
_FIRST_CHALLENGE_SEED = 6 * 10**11
MAX_EPISODES = 10**6
_SHARDS_WANTED = 20
_MAX_EPISODES_PER_SHARD = 25


@dataclass(frozen=True)
class Failure:
    """The error that ended an episode, and that episode's seed."""

    seed: int
    message: str

    def described(self, subject: str) -> str:
        return f"{subject} failed in the episode with seed {self.seed}: {self.message}"


Key = TypeVar("Key")
Run = Callable[[range], Arrays | Failure]  # gives arrays whose first axis is the seeds that it is given


class Measure(NamedTuple):
    """One thing to measure over a range of seeds, such as one policy in one scenario."""

    run: Run
    seeds: range
    revision: str = ""  # shards that another revision saved are not used
    batch: int = 1  # the seeds that `run` plays at once
    functions: tuple[str, ...] = ()  # the settings that hold a user's function, which may have been edited
    is_built_in: bool = True  # if not, a policy or rule may rest on files or values that no checksum covers


def evaluation_seeds(seed: int, episodes: int) -> range:
    first = FIRST_EVALUATION_SEED + MAX_EPISODES * checked_count("--seed", seed, 0, 2**32 - 1)
    return range(first, first + checked_count("--episodes", episodes, 1, MAX_EPISODES))


def validation_seeds(episodes: int) -> range:
    """The seeds of a learning curve's drops, which neither training nor evaluation uses."""
    episodes = checked_count("episodes", episodes, 1, MAX_EPISODES)
    return range(_FIRST_VALIDATION_SEED, _FIRST_VALIDATION_SEED + episodes)


def challenge_seeds(place: int, drops: int) -> range:
    """The seeds of the challenge at this index of the table. No other challenge or study uses them."""
    first = _FIRST_CHALLENGE_SEED + MAX_EPISODES * place
    return range(first, first + drops)


def _cut(seeds: range, batch: int = 1) -> list[range]:
    """Cut seeds into shards, by their count and the batch alone, so no result depends on the workers."""
    size = min(math.ceil(len(seeds) / _SHARDS_WANTED), _MAX_EPISODES_PER_SHARD)
    size = batch * math.ceil(size / batch)
    return [seeds[start : start + size] for start in range(0, len(seeds), size)]


def _measure_and_save(run: Run, seeds: range, name: str, save: Save) -> Failure | None:
    result = run(seeds)
    if isinstance(result, Failure):
        return result
    np.savez(content := io.BytesIO(), **result)  # type: ignore[arg-type]
    save(name, content.getvalue())
    return None


def _read_shard(path: Path, seeds: range) -> Arrays | None:
    """A stored shard, if it is whole. Its name tells only its first seed, so its length is checked too."""
    if not path.exists():
        return None
    try:
        with np.load(io.BytesIO(path.read_bytes()), allow_pickle=False) as arrays:
            shard = dict(arrays)
    except Exception:  # NumPy and zipfile raise many kinds
        print(f"{path} is truncated or damaged, so it is computed again.", file=sys.stderr)
        return None
    return shard if all(len(array) == len(seeds) for array in shard.values()) else None


def _plays_as_stored(measure: Measure, stored: dict[range, Arrays], folder: Path) -> bool | Failure:
    """Play the shards with the least and the most reward again. Raises if a user's function has changed.

    False means that the policy acts otherwise now, as a retrained or a mended one does.
    """
    least = min(stored, key=lambda cut: stored[cut]["reward"].min())
    most = max(stored, key=lambda cut: stored[cut]["reward"].max())
    for cut in dict.fromkeys((least, most)):
        if isinstance(now := measure.run(cut), Failure):
            return now
        is_same_se = are_close(now["se"], stored[cut]["se"])
        if is_same_se and are_close(now["reward"], stored[cut]["reward"]):
            continue
        # An objective function alone changes no SE, and a built-in policy does not change by itself.
        is_functions_doing = is_same_se or (measure.is_built_in and measure.functions != ("objective",))
        if measure.functions and is_functions_doing:
            raise changed_function(folder, measure.functions)
        return False
    return True


def joined(shards: list[Arrays]) -> Arrays:
    """Concatenate the shards' arrays, by name. A name that some shard lacks is left out."""
    names = [name for name in shards[0] if all(name in shard for shard in shards)]
    return {name: np.concatenate([shard[name] for shard in shards]) for name in names}


def collect(
    measures: Mapping[Key, Measure],
    folder: Path,
    workers: Workers,
    group: str,
    quiet: bool = False,
    by_revision: bool = False,
) -> dict[Key, Arrays | Failure]:
    """Each measure over its seeds, or its first failure. Shards that `folder` holds are not run again.

    A shard is known by its measure's place in the order, unless the revisions alone tell the measures apart.
    """
    shards = {}
    for index, (key, measure) in enumerate(measures.items()):
        seeds, revision = measure.seeds, measure.revision
        stem = f"parts/{group}-{0 if by_revision else index}{revision and f'.{revision}'}"
        shards[key] = {f"{stem}-{cut.start - seeds.start}.npz": cut for cut in _cut(seeds, measure.batch)}
    seeds_of = {name: cut for cuts in shards.values() for name, cut in cuts.items()}
    outcomes: dict[str, Any] = {name: _read_shard(folder / name, cut) for name, cut in seeds_of.items()}
    for key, cuts in shards.items():
        stored = {cut: outcomes[name] for name, cut in cuts.items() if outcomes[name] is not None}
        if not stored or (measures[key].is_built_in and not measures[key].functions):
            continue
        if isinstance(replayed := _plays_as_stored(measures[key], stored, folder), Failure):
            outcomes |= dict.fromkeys(cuts, replayed)  # its files stay, for when it is mended
        elif not replayed:
            print(f"A policy does not play as {folder} has stored, so it is scored anew.", file=sys.stderr)
            outcomes |= dict.fromkeys(cuts)
            for name in cuts:  # or another interruption would leave shards of both versions
                (folder / name).unlink(missing_ok=True)
    jobs = {
        name: partial(_measure_and_save, measures[key].run, cut, name)
        for key, cuts in shards.items()
        for name, cut in cuts.items()
        if outcomes[name] is None
    }
    # All measures advance together, which makes the bar's estimate of the time left a fair one.
    jobs = dict(sorted(jobs.items(), key=lambda job: seeds_of[job[0]].start))
    total, left = sum(map(len, seeds_of.values())), sum(len(seeds_of[name]) for name in jobs)
    with tqdm(
        desc=group,
        total=total,
        initial=total - left,
        unit=" episodes",
        smoothing=0,
        mininterval=1,
        disable=quiet,
    ) as bar:
        for name, failure in workers.run(jobs, folder):
            outcomes[name] = failure or _read_shard(folder / name, seeds_of[name])
            bar.update(len(seeds_of[name]))

    results: dict[Key, Arrays | Failure] = {}
    for key, cuts in shards.items():
        measure_outcomes = [outcomes[name] for name in cuts]
        failure = next((shard for shard in measure_outcomes if isinstance(shard, Failure)), None)
        results[key] = failure or joined(measure_outcomes)
    return results


def without_failures(results: Mapping[Key, Arrays | Failure]) -> dict[Key, Arrays]:
    """The results, if every measure succeeded. Raises for the first that failed."""
    for key, result in results.items():
        if isinstance(result, Failure):
            raise UserError(result.described(str(key)))
    return {key: result for key, result in results.items() if not isinstance(result, Failure)}
