"""The `fdcf` command. It parses arguments and reports errors; each command's work is in its own folder."""

import argparse
import contextlib
import errno
import os
import re
import shlex
import sys
import warnings
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

from fdcf_gym.envs.given import SETTING_NAMES, given_settings
from fdcf_gym.envs.settings import make_settings
from fdcf_gym.jobs.folder import output_path
from fdcf_gym.jobs.workers import Workers
from fdcf_gym.policies.catalogue import PRETRAINED, as_built_in, reference_policy
from fdcf_gym.support.errors import UserError, checked_choice, was_interrupted
from fdcf_gym.support.machine import VERSION, on_windows
from fdcf_gym.support.types import Record
from fdcf_gym.tasks.table import TASKS
from fdcf_gym.training.command import train
from fdcf_gym.training.defaults import algo_and_policy, default_view, read_init
from fdcf_gym.training.recipe import ALGO_SPACES, POLICIES, Recipe

Outcome = tuple[str, list[str]]  # what to print, and the failures
_DEFAULT_EPISODES = 20


def _value(text: str) -> int | float | tuple[int, ...] | str:
    """Parse a setting's value: a number, a list of counts, or else text."""
    for read in (int, float):
        with contextlib.suppress(ValueError):
            return read(text)
    if re.fullmatch(r"\s*[\[(]?\s*\d+(\s*,\s*\d+)*\s*[\])]?\s*", text):
        return tuple(map(int, re.findall(r"\d+", text)))
    return text.strip().strip("'\"")


def _assignment(flag: str, text: str) -> tuple[str, str]:
    key, equals, value = text.partition("=")
    if not (equals and key.strip() and value.strip()):
        raise UserError(f"{flag} takes KEY=VALUE, such as num_dl=20, not {text!r}.")
    return key.strip(), value


def _set_values(args: argparse.Namespace) -> Record:
    """The settings from the `--set` flags, by name."""
    return {key: _value(value) for key, value in (_assignment("--set", text) for text in args.set)}


def _workers(args: argparse.Namespace) -> Workers:
    return Workers(args.workers, args.scheduler)


def _policy_names(text: str) -> list[str]:
    return [as_built_in(name.strip()) for name in text.split(",")]


def _free_problem(args: argparse.Namespace) -> Record:
    """The arguments of `benchmark` that say what to play, from the ordinary flags."""
    from fdcf_gym.benchmark.sweeps import Sweep

    if len(args.sweep) > 1:
        raise UserError("Give --sweep once. To move two settings together, write num_dl+num_ul=5,10.")
    sweep = None
    if args.sweep:
        key, values = _assignment("--sweep", args.sweep[0])
        if key != "antennas_per_ap":  # only its values can be lists
            values = values.strip("[] ")
        sweep = Sweep(key, [_value(value) for value in re.split(r",(?![^\[]*\])", values)])
    return {
        "task": "power" if args.task is None else args.task,
        "scenario": args.scenario,
        "given": _set_values(args),
        "policies": None if args.policies is None else _policy_names(args.policies),
        "baseline": args.baseline,
        "sweep": sweep,
        "episodes": _DEFAULT_EPISODES if args.episodes is None else args.episodes,
        "seed": args.seed or 0,
    }


def _challenge_problem(args: argparse.Namespace) -> Record:
    """The arguments of `benchmark` that say what to play, from `--challenge`."""
    from fdcf_gym.benchmark.challenges import challenges

    challenge = challenges()[checked_choice("--challenge", args.challenge, challenges())]
    flags = ("task", "scenario", "set", "sweep", "episodes", "seed")
    if refused := [f"--{flag}" for flag in flags if getattr(args, flag) not in (None, [])]:
        raise UserError(
            f"A challenge fixes its task, settings and drops, so leave out {' and '.join(refused)}. "
            "To choose those yourself, leave out --challenge."
        )
    references, settings = [challenge.plain, challenge.best], dict(challenge.settings)
    names = [PRETRAINED] if args.policies is None else _policy_names(args.policies)
    return {
        "task": challenge.task,
        "scenario": settings.pop("scenario", None),
        "given": settings,
        "policies": references + [name for name in names if name not in references],
        "baseline": args.baseline or challenge.plain,
        "sweep": None,
        "episodes": len(challenge.seeds),
        "seed": 0,
        "challenge_seeds": challenge.seeds,
        "report": challenge.report,
    }


def _benchmark(args: argparse.Namespace) -> Outcome:
    from fdcf_gym.benchmark.command import benchmark

    return benchmark(
        **(_free_problem(args) if args.challenge is None else _challenge_problem(args)),
        folder=output_path(args.out, "benchmark", args.resume),
        workers=_workers(args),
        resume=args.resume,
        as_json=args.json,
    )


def _quoted(word: str) -> str:
    """Quote a word for this system's shell. Double quotes suit both cmd.exe and PowerShell."""
    if not on_windows():
        return shlex.quote(word)
    if re.fullmatch(r"[\w.:=+/\\-]+", word):
        return word
    # A backslash is doubled only before a quote, the closing one included.
    return '"' + re.sub(r'(\\+)(?="|$)', r"\1\1", word).replace('"', r"\"") + '"'


def _train(args: argparse.Namespace) -> Outcome:
    explicit_settings = given_settings(args.task, args.scenario, _set_values(args))
    settings = make_settings(args.task, args.scenario, **_set_values(args))
    init = read_init(args.init, settings)
    algo, policy = algo_and_policy(settings, args.algo, args.policy, args.warm_start, init)
    if "view" not in explicit_settings:
        settings = settings.changed(
            view=default_view(settings, policy, init, args.out if args.resume else None)
        )
    # Recipe checks that each is a count.
    seeds: list[Any] = [args.seed] if args.seeds is None else [_value(seed) for seed in args.seeds.split(",")]
    recipes = [
        Recipe(settings, algo, policy, args.steps, seed, args.warm_start, args.mix, init, args.gamma)
        for seed in seeds
    ]
    train(recipes, args.out, _workers(args), args.resume)
    # A bare folder name could be a built-in policy's.
    run = args.out if len(args.out.parts) > 1 else os.path.join(os.curdir, args.out)
    command = ["fdcf", "benchmark", "--task", args.task]
    command += ["--policies", f"{reference_policy(settings.spaces)},{run}"]
    command += ["--scenario", str(args.scenario)] if args.scenario else []
    command += [word for setting in args.set for word in ("--set", setting)]
    return f"Saved in {args.out}. Score it with: {' '.join(map(_quoted, command))}", []


def _reproduce(args: argparse.Namespace) -> Outcome:
    from fdcf_gym.paper.command import reproduce

    folder = output_path(args.out, "reproduce", args.resume)
    options = args.episodes, args.seed, folder, _workers(args), args.resume
    return reproduce(args.figure, args.scenario, _set_values(args), *options), []


def _leaderboard(args: argparse.Namespace) -> Outcome:
    from fdcf_gym.leaderboard.command import leaderboard

    folder = output_path(args.out, "leaderboard", args.resume)
    return leaderboard(args.episodes, folder, _workers(args), args.resume, args.sections, args.update), []


def _speed(args: argparse.Namespace) -> Outcome:
    from fdcf_gym.speed.command import speed

    return speed(args.quick, args.out), []


def _whole_number(text: str) -> int:
    """Parse an integer flag, which may be written as 1e6."""
    number = _value(text)
    if not isinstance(number, int) and not (isinstance(number, float) and number.is_integer()):
        raise argparse.ArgumentTypeError(f"{text!r} is not a whole number")
    return int(number)


def _add_count(add: Callable[..., argparse.Action], flag: str, default: int | None, meaning: str) -> None:
    shown = f" (default: {default:,})" if default is not None else ""
    add(flag, type=_whole_number, default=default, metavar="N", help=meaning + shown)


def _add_settings(parser: argparse.ArgumentParser, with_task: bool = True) -> None:
    if with_task:
        parser.add_argument(
            "--task", default="power", type=str.lower, help=f"{', '.join(TASKS)} (default: power)"
        )
    parser.add_argument(
        "--scenario",
        type=Path,
        metavar="FILE",
        help="a TOML file, a saved folder, or a name such as ngo-uplink",
    )
    parser.add_argument(
        "--set", action="append", default=[], metavar="KEY=VALUE", help="one setting; repeatable"
    )
    parser.epilog = f"Settings: {', '.join(SETTING_NAMES)}."


def _add_running(parser: argparse.ArgumentParser, needs_out: bool = False) -> None:
    """Add the flags that say where a command runs and saves."""
    where = "the output folder" + ("" if needs_out else " (default: a new one under runs/)")
    parser.add_argument("--out", type=Path, metavar="DIR", required=needs_out, help=where)
    parser.add_argument("--resume", action="store_true", help="finish what the same command began in --out")
    _add_count(parser.add_argument, "--workers", 1, "processes on this machine")
    parser.add_argument("--scheduler", metavar="ADDRESS", help="run on this Dask cluster instead")


def _parser() -> argparse.ArgumentParser:
    root = argparse.ArgumentParser(
        "fdcf", description="Full-duplex cell-free massive MIMO: train and compare."
    )
    root.add_argument("--version", action="version", version=f"fdcf-gym {VERSION}")
    commands = root.add_subparsers(required=True, metavar="COMMAND")

    def command(run: Callable[[argparse.Namespace], Outcome], summary: str) -> argparse.ArgumentParser:
        # An abbreviation that works today could become ambiguous with the next flag.
        parser = commands.add_parser(run.__name__[1:], help=summary, description=summary, allow_abbrev=False)
        parser.set_defaults(run=run)
        return parser

    parser = command(_benchmark, "Score policies on the same drops and channels.")
    _add_settings(parser)
    parser.add_argument(
        "--policies", metavar="A,B", help="names, run folders or module:factory (default: those built in)"
    )
    parser.add_argument(
        "--baseline",
        type=as_built_in,
        metavar="NAME",
        help="what to pair with (default: the paper's, or the first)",
    )
    _add_count(parser.add_argument, "--episodes", _DEFAULT_EPISODES, "drops")
    _add_count(parser.add_argument, "--seed", 0, "which set of evaluation drops")
    parser.add_argument(
        "--sweep", action="append", default=[], metavar="KEY=V1,V2", help="repeat at each value"
    )
    parser.add_argument(
        "--challenge",
        type=str.lower,
        metavar="NAME",
        help="score on a challenge, such as mode, which fixes the task, the settings and the drops",
    )
    parser.set_defaults(task=None, episodes=None, seed=None)  # so that --challenge can tell what was typed
    parser.add_argument("--json", action="store_true", help="print JSON in place of the table")
    _add_running(parser)

    parser = command(_train, "Train an agent.")
    _add_settings(parser)
    parser.add_argument(
        "--algo",
        help=f"{', '.join(ALGO_SPACES)} (default: ppo; gradient for "
        f"{', '.join(name for name, task in TASKS.items() if task.default_algo == 'gradient')})",
    )
    parser.add_argument(
        "--policy",
        type=str.lower,
        help=f"{' or '.join(POLICIES)} (default: the first that the algorithm takes)",
    )
    _add_count(
        parser.add_argument,
        "--steps",
        100_000,
        "environment steps; in the compact mode view, each AP's turn is one",
    )
    seeds = parser.add_mutually_exclusive_group()
    _add_count(seeds.add_argument, "--seed", 0, "of the weights and the drops")
    seeds.add_argument("--seeds", metavar="A,B", help="a run for each, in --out/seed-A and so on")
    _add_count(parser.add_argument, "--warm-start", 0, "steps of the gradient method before PPO's")
    parser.add_argument(
        "--init", type=as_built_in, metavar="RUN", help="start from a run's weights, or from 'pretrained'"
    )
    parser.add_argument(
        "--gamma", type=float, metavar="G", help="the discount, from 0 to 1 (default: the task's own)"
    )
    parser.add_argument("--mix", action="store_true", help="the gradient method also trains on other sizes")
    _add_running(parser, needs_out=True)

    parser = command(_reproduce, "Draw the paper's figures, or that of the field's scenarios.")
    parser.add_argument(
        "figure", nargs="?", type=str.lower, help="nmse, se, service-map or field (default: the first three)"
    )
    _add_settings(parser, with_task=False)
    _add_count(
        parser.add_argument,
        "--episodes",
        None,
        "drops for each point (default: 1,000 for nmse, 60 for se, up to 200 for field)",
    )
    _add_count(parser.add_argument, "--seed", 0, "which set of evaluation drops")
    _add_running(parser)

    parser = command(_leaderboard, "Score every baseline and shipped agent on every task.")
    _add_count(parser.add_argument, "--episodes", 300, "drops for each row, but for the challenges")
    parser.add_argument("--sections", metavar="A,B", help="measure only these, such as modes,far")
    parser.add_argument(
        "--update", type=Path, metavar="DIR", help="also renew these sections of the leaderboard in DIR"
    )
    _add_running(parser)

    parser = command(_speed, "Measure speed and memory against the project's targets.")
    parser.add_argument("--quick", action="store_true", help="short, rough measurements")
    parser.add_argument(
        "--out", type=Path, metavar="DIR", help="save the table there, and plot decision time against size"
    )
    return root


def main(argv: Sequence[str] | None = None) -> int:
    parser = _parser()
    args, extra = parser.parse_known_args(argv)
    if extra:
        hint = "" if extra[0].startswith("-") else ". Join a list with commas, as in --policies equal,newton"
        parser.error(f"unrecognized arguments: {' '.join(extra)}{hint}")
    try:
        # Standard output is for the result alone, whatever a user's policy prints.
        with contextlib.redirect_stdout(sys.stderr), warnings.catch_warnings():
            warnings.showwarning = lambda message, *_, **__: print(
                f"fdcf: warning: {message}", file=sys.stderr
            )
            result, failures = args.run(args)
    except UserError as error:
        print(f"fdcf: error: {error}", file=sys.stderr)
        return 2
    except BaseException as error:
        if not was_interrupted(error):
            raise
        print("\nfdcf: stopped. To go on, run the same command with --resume and its --out.", file=sys.stderr)
        return 130
    try:
        encoding = sys.stdout.encoding or "utf-8"
        print(result.encode(encoding, "backslashreplace").decode(encoding), flush=True)
    except OSError as error:  # the reader of a pipe may have left, which Windows reports as EINVAL
        if not (isinstance(error, BrokenPipeError) or (on_windows() and error.errno == errno.EINVAL)):
            raise
    for failure in failures:
        print(f"fdcf: error: {failure}", file=sys.stderr)
    return 1 if failures else 0
