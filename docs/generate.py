"""Rewrites the parts of the manual that come from the code. A test checks that they are current."""

import contextlib
import io
import os
import re
from dataclasses import fields
from pathlib import Path
from unittest import mock

from fdcf_gym import Scenario
from fdcf_gym.cli import main
from fdcf_gym.envs.given import SETTING_NAMES

DOCS = Path(__file__).parent
MARK = "<!-- docs/generate.py writes the rest of this page. -->"

# The headings of settings.md, each with its settings in the order of their rows.
GROUPS = {
    "The ten that most users need": """
        num_aps antennas_per_ap num_dl num_ul num_pilots duplex beamforming objective view episode_blocks""",
    "Rules for the other decisions": "pilot_rule mode_rule cluster_rule schedule_rule link_rule power_rule",
    "Clusters": "max_aps_per_ue max_ues_per_ap handover_s handover_ap_s",
    "Your own network": "layout gains channels radio_map routes",
    "Geometry": "placement radius_m side_m wrap_around ap_height_m",
    "Propagation": "path_loss shadowing shadowing_db shadowing_distance_m angular_spread_deg",
    "Powers and noise": "total_ap_power_dbm ap_power_dbm ul_power_dbm pilot_power_dbm noise_dbm",
    "Full duplex": "ap_duplex residual_si_db rician_k_db ap_cancellation_db ap_csi_error_db",
    "Converters and old estimates": "adc_bits csi_delay_s",
    "Rates and floors": "csi coherence_symbols bound bound_blocks bandwidth_hz min_rate qos_penalty",
    "Consumed power": "watt_price amplifier_efficiency antenna_w ap_fixed_w fronthaul_w_per_gbps",
    "Motion and traffic": """
        step_s speed_mps carrier_hz dl_traffic_mbps ul_traffic_mbps packet_mbit deadline_s""",
}

# The default and the meaning of each setting that is not a field of `Scenario`.
ENVIRONMENT_SETTINGS = {
    "view": (
        "full",
        'How the task is shown: `"full"`, or `"compact"` or `"large-scale"` where its page has them.',
    ),
    "episode_blocks": (
        16,
        "The blocks of one drop. The default is ten deadlines with traffic, and 1 under the hardening bound "
        "if the UEs stand still.",
    ),
    "pilot_rule": ("heap", "Any policy of the pilot task."),
    "mode_rule": (
        "both",
        'Any policy of the mode task. Under `ap_duplex="half"`, the default is `"strongest"`.',
    ),
    "cluster_rule": ("all", "Any policy of the cluster task."),
    "schedule_rule": ("triage", "Any policy of the schedule task, for the power task with traffic."),
    "link_rule": ("all", "Any policy of the link task."),
    "power_rule": (
        "equal",
        'Any policy of the power task. In `mode`, `link` and `schedule`, the default is `"newton"`. '
        'In `cluster` it is a policy of the link-power task, by default `"fractional"`.',
    ),
}


def check_groups(groups):
    grouped = " ".join(groups.values()).split()
    mistakes = {
        "in no group": [name for name in SETTING_NAMES if name not in grouped],
        "listed twice": [name for name in SETTING_NAMES if grouped.count(name) > 1],
        "not a setting": [name for name in grouped if name not in SETTING_NAMES],
    }
    for mistake, names in mistakes.items():
        if names:
            raise SystemExit(f"Mend GROUPS in docs/generate.py. {mistake.capitalize()}: {', '.join(names)}.")


def settings_tables(groups=GROUPS):
    check_groups(groups)
    described = re.sub(r"\n {12}", " ", Scenario.__doc__.partition("Attributes:")[2].partition("Raises:")[0])
    meanings = dict(re.findall(r"(\w+): (.*)", described))
    settings = {field.name: (field.default, meanings[field.name]) for field in fields(Scenario)}
    settings |= ENVIRONMENT_SETTINGS
    lines = []
    for heading, names in groups.items():
        lines += ["", f"## {heading}", "", "| setting | default | meaning |", "|---|---|---|"]
        for name in names.split():
            default, meaning = settings[name]
            shown = repr(default).replace("'", '"')
            lines.append(f"| `{name}` | `{shown}` | {meaning} |")
    return "\n".join(lines).strip()


def commands():
    sections = []
    for name in ("train", "benchmark", "reproduce", "leaderboard", "speed"):
        with (
            mock.patch.dict(os.environ, COLUMNS="90"),
            contextlib.redirect_stdout(shown := io.StringIO()),
            contextlib.suppress(SystemExit),
        ):
            main([name, "--help"])
        sections.append(
            f"## fdcf {name}\n\n```text\n{shown.getvalue().partition('Settings:')[0].strip()}\n```"
        )
    return "\n\n".join(sections)


def pages():
    for name, rest in (("settings.md", settings_tables()), ("cli.md", commands())):
        yield DOCS / name, f"{(DOCS / name).read_text('utf-8').partition(MARK)[0]}{MARK}\n\n{rest}\n"


if __name__ == "__main__":
    for path, text in pages():
        path.write_text(text, "utf-8")
