"""Reading environments pickled in format 1, which stored internal classes, by converting them to format 2."""

from typing import Any

from fdcf_gym.engine.compiled import CompiledNetwork
from fdcf_gym.envs.runner import PICKLE_FORMAT, Runner
from fdcf_gym.model.objective import objective_of
from fdcf_gym.support.types import Record
from fdcf_gym.tasks.powers import PLANNED_POWERS


class Episode:
    """A stand-in for format 1's episode class, which only receives the pickled attributes."""


class Played(tuple[Any, ...]):
    """A stand-in for format 1's record of the last block, which unpickles as a plain tuple."""

    def __new__(cls, *values: object) -> Any:
        return values


def _form(old: Any) -> Record:
    """The fields of the form's state, from a format 1 episode."""
    viewed = getattr(old, "viewed", {})
    form_state = {name: viewed[name] for name in ("level", "order", "ues", "heap", "paid") if name in viewed}
    form_state |= {"heap_approximate": viewed["heap_rough"]} if "heap" in form_state else {}
    form_state |= {"waiting": old.ues_waiting} if old.ues_waiting.ndim == 2 else {}
    return form_state | ({"link_margin": old.link_margins} if hasattr(old, "link_margins") else {})


def _episode(game: Record) -> Record:
    """Format 2's "episode" entry, from the attributes of a format 1 `Game`."""
    old, network, played = game["episode"], game["network"], None
    if old.played:
        drops, block, pilots, association, _, power_w, rate = old.played
        played = {"drops": vars(drops), "block": block, "pilots": pilots, "modes": network.modes}
        played |= {"association": association, "info": {"power_w": power_w, "rate": rate}}
    return {
        "network": network.saved(),
        "memory": {"mean_rate": old.mean_rate} if objective_of(old.scenario).spans_episode else {},
        "choices": {},
        "played": played,
        "form": _form(old),
        "running": game["_running"],
        "last_action": game["last_action"],
    }


class Game(Runner):
    """Format 1's name for `Runner`. It converts its pickled state, and then becomes a `Runner`."""

    def _finish(self) -> None:
        """Never called, but a pickled episode refers to this method, so it must exist."""

    def __setstate__(self, game: Record) -> None:
        network, planner = game["network"], getattr(game["episode"], "plan_powers", None)
        rules = {rule.decision.name: vars(rule)["_packed"] for rule in game["_before"] + game["_after"]}
        rules[PLANNED_POWERS.name] = planner and vars(planner.__self__)["_packed"]
        engine = "compiled" if isinstance(network, CompiledNetwork) else "reference"
        saved = {"format": PICKLE_FORMAT, "settings": game["settings"].keywords(), "rules": rules}
        saved |= {"batch": (network.batch, network.threads, engine)}
        super().__setstate__(saved | {"episode": bool(network.drops) and _episode(game)})
        if network.drops and PLANNED_POWERS in self.form.needs:  # format 1 did not keep them
            (rule,) = (rule for rule in self.rules if rule.decision is PLANNED_POWERS)
            rule.follow()
            rule.build()  # so that a user's rule does not remember this extra call
        self.__class__ = Runner  # type: ignore[assignment]
