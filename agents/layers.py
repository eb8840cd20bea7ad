"""The building block of every network here."""

from torch import nn


def mlp(inputs: int, hidden: int, outputs: int, *, silent: bool = False) -> nn.Sequential:
    """A perceptron with one hidden layer. With `silent`, its output starts at zero."""
    last = nn.Linear(hidden, outputs)
    if silent:
        nn.init.zeros_(last.weight)
        nn.init.zeros_(last.bias)
    return nn.Sequential(nn.Linear(inputs, hidden), nn.SiLU(), last)
