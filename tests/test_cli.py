"""A mistake on the command line gets an error at once, which names the cause."""

import importlib.util

import pytest
from helpers import FIXTURES


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("benchmark --set num_dl", "KEY=VALUE"),
        ("benchmark --set numdl=3", "Did you mean 'num_dl'"),
        ("benchmark --set num_dl=many", "must be a number"),
        ("benchmark --episodes 0", "--episodes"),
        ("benchmark --seed -1", "--seed"),
        ("benchmark --workers 0", "--workers"),
        ("benchmark --policies zfia", "Did you mean 'zf-ia'"),
        ("benchmark --policies heap", "cannot act in 'power'"),
        ("benchmark --policies equal,equal", "repeated"),
        ("benchmark --policies runs/none", "no such run folder"),
        ("benchmark --policies absent:make", "Cannot load"),
        ("benchmark --policies equal --baseline newton", "--baseline"),
        ("benchmark --scenario absent.toml", "Cannot read"),
        ("benchmark --resume", "--out"),
        ("benchmark --sweep num_dl=2,2", "repeated"),
        ("benchmark --sweep num_dl=2,999 --policies equal", "ZF needs"),
        ("benchmark --sweep num_dl=2,3 --set num_dl=4", "both"),
        ("train --task pilot --algo sac --out run", "SAC cannot take the MultiDiscrete actions"),
        ("train --algo dqn --out run", "DQN cannot take"),
        ("train --algo a3c --out run", "Unknown algorithm"),
        ("train --algo td3 --policy equivariant --out run", "only --policy mlp"),
        ("train --mix --out run", "gradient method"),
        ("train --algo gradient --mix --set num_aps=6 --out run", "--mix also trains"),
        ("train --seeds 1,x --out run", "--seed"),
        ("train --steps 0 --out run", "--steps"),
        ("reproduce nsme", "Did you mean 'nmse'"),
        ("reproduce se --set num_dl=4", "sets num_dl itself"),
        ("reproduce nmse --set num_aps=4 --set antennas_per_ap=3", "ZF needs"),
    ],
)
def test_command_line_mistakes_write_nothing(fdcf, tmp_path, line, message):
    out, err = fdcf(line, status=2)
    assert message in err
    assert not out
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize(
    ("line", "extra"),
    [
        ("train --out run", "agents"),
        (f"benchmark --policies {FIXTURES}/format-1/mlp-run", "agents"),
        ("benchmark --scheduler x", "cluster"),
    ],
)
def test_a_missing_extra_is_named(fdcf, monkeypatch, line, extra):
    find = importlib.util.find_spec
    monkeypatch.setattr(
        importlib.util, "find_spec", lambda name: None if name in ("torch", "distributed") else find(name)
    )
    assert f'pip install ".[{extra}]"' in fdcf(line, status=2)[1]
