"""Weights and checkpoints as safetensors, which hold no code and outlive library versions."""

from typing import Any

import safetensors.torch
import torch
from safetensors import SafetensorError
from stable_baselines3.common.base_class import BaseAlgorithm
from torch import Tensor

from fdcf_gym.policies.runs import SavedAgent
from fdcf_gym.support.types import Record

Tensors = dict[str, Tensor]


def _under(prefix: str, tensors: Tensors) -> Tensors:
    return {name.removeprefix(prefix): tensor for name, tensor in tensors.items() if name.startswith(prefix)}


def _policy_tensors(model: BaseAlgorithm) -> Tensors:
    return {f"policy/{name}": tensor.clone() for name, tensor in model.policy.state_dict().items()}


def _optimizers(model: BaseAlgorithm) -> dict[str, Any]:
    return {name: state for name, state in model.get_parameters().items() if name.endswith("optimizer")}


def weight_bytes(model: BaseAlgorithm) -> bytes:
    return safetensors.torch.save(_policy_tensors(model))


def checkpoint_bytes(model: BaseAlgorithm, progress: Record) -> bytes:
    """A checkpoint: the weights, the optimizers' moments, and `progress` (numbers, or lists of them)."""
    tensors = _policy_tensors(model)
    for name, optimizer in _optimizers(model).items():
        for index, moments in optimizer["state"].items():
            tensors |= {f"{name}/{index}/{key}": tensor.contiguous() for key, tensor in moments.items()}
    tensors |= {
        f"progress/{key}": torch.tensor(value, dtype=torch.float64) for key, value in progress.items()
    }
    return safetensors.torch.save(tensors)


def read_tensors(saved: SavedAgent) -> Tensors:
    try:
        return safetensors.torch.load(saved.weights)
    except SafetensorError as error:
        raise saved.damaged(error) from None


def saved_progress(tensors: Tensors) -> Record:
    return {key: tensor.tolist() for key, tensor in _under("progress/", tensors).items()}


def restore_policy(policy: torch.nn.Module, tensors: Tensors, saved: SavedAgent) -> None:
    try:
        policy.load_state_dict(_under("policy/", tensors))
    except RuntimeError:
        raise saved.unfit() from None


def restore_optimizers(model: BaseAlgorithm, tensors: Tensors) -> None:
    optimizers = _optimizers(model)
    for name, optimizer in optimizers.items():
        for key, tensor in _under(f"{name}/", tensors).items():
            index, _, moment = key.partition("/")
            optimizer["state"].setdefault(int(index), {})[moment] = tensor
    model.set_parameters(optimizers, exact_match=False)
