"""`fdcf leaderboard`: the whole system, and every baseline and shipped agent on each decision."""

from pathlib import Path

from fdcf_gym.jobs.folder import claim
from fdcf_gym.jobs.shards import evaluation_seeds
from fdcf_gym.jobs.workers import Workers
from fdcf_gym.leaderboard import boards, link_powers
from fdcf_gym.leaderboard.ap_csi import ap_csi_section, draw_ap_csi
from fdcf_gym.leaderboard.cancellation import cancellation_section, draw_cancellation
from fdcf_gym.leaderboard.challenges import measure_challenge
from fdcf_gym.leaderboard.far import far_section
from fdcf_gym.leaderboard.measuring import measure_tables, plan_tables
from fdcf_gym.leaderboard.page import leaderboard_page
from fdcf_gym.leaderboard.records import csv_file, json_file
from fdcf_gym.leaderboard.system import draw_system
from fdcf_gym.leaderboard.traffic import draw_loads, traffic_section
from fdcf_gym.support.files import write_atomically


def leaderboard(episodes: int, folder: Path, workers: Workers, resume: bool) -> str:
    seeds = evaluation_seeds(0, episodes)
    system, mmse = plan_tables((boards.SYSTEM, boards.MMSE_SYSTEM), episodes)
    groups = boards.DECISIONS, boards.CANCELLATION, boards.OBJECTIVES, boards.OTHERS
    decisions, cancellation, objectives, others = (plan_tables(group, episodes) for group in groups)
    schedules, loads, ap_csi, far = (
        plan_tables(group, episodes) for group in (boards.SCHEDULES, boards.LOADS, boards.AP_CSI, boards.FAR)
    )
    links = plan_tables(link_powers.BOARDS, episodes)
    tables = [system, *decisions, *links, *schedules, *loads, *cancellation, *ap_csi]
    tables += [mmse, *objectives, *others, *far]
    # The plan holds no checksums: they are in the parts' names, so a changed agent is measured again.
    claim(folder, {"command": "leaderboard", "episodes": episodes}, resume)
    measure_tables(tables, seeds, folder, workers)
    challenges = [measure_challenge(challenge, folder, workers) for challenge in boards.CHALLENGES.values()]
    tables += challenges

    write_atomically(folder / "leaderboard.json", json_file(tables))
    write_atomically(folder / "leaderboard.csv", csv_file(tables))
    draw_system(system, folder / "leaderboard.png")
    draw_cancellation(cancellation, folder / "cancellation.png")
    draw_ap_csi(ap_csi, folder / "ap-csi.png")
    draw_loads(loads, folder / "load.png")
    link_powers.draw_link_powers(links, folder / "link-power-time.png")
    sections = [*link_powers.link_powers_section(links), *traffic_section(schedules, loads)]
    sections += [*cancellation_section(cancellation), *ap_csi_section(ap_csi), *far_section(far)]
    page = leaderboard_page(challenges, system, mmse, decisions, sections, objectives, episodes)
    write_atomically(folder / "leaderboard.md", page.encode())
    return f"Saved leaderboard.md, its pictures, leaderboard.csv and leaderboard.json in {folder}"
