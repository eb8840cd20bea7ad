"""An output folder keeps what it holds, and is resumed only as it began."""

from helpers import SMALL_FLAGS, results


def test_a_folder_is_never_overwritten_or_resumed_with_other_settings(fdcf, tmp_path):
    (tmp_path / "site.csv").write_text("kind,x_m,y_m\ndl,1,2\n")
    command = "benchmark --policies equal --episodes 2 --set layout=site.csv --out out"
    fdcf(command)
    before = (tmp_path / "out/results.json").read_bytes()
    assert "not empty" in fdcf(command, status=2)[1]
    assert "num_ul was 10, and is now 4" in fdcf(f"{command} --resume --set num_ul=4", status=2)[1]
    (tmp_path / "site.csv").write_text("kind,x_m,y_m\ndl,1,3\n")
    assert "checksum of layout" in fdcf(f"{command} --resume", status=2)[1]
    assert (tmp_path / "out/results.json").read_bytes() == before


def test_damaged_and_newer_files(fdcf, tmp_path):
    command = f"benchmark {SMALL_FLAGS} --episodes 4 --policies random --out out --resume"
    fdcf(command)
    whole, part, plan = results("out"), next(tmp_path.glob("out/parts/*")), tmp_path / "out/plan.json"
    part.write_bytes(part.read_bytes()[:100])
    assert "computed again" in fdcf(command)[1]
    assert results("out") == whole
    plan.write_text(plan.read_text().replace('"format": 1', '"format": 2'))
    assert "newer" in fdcf(command, status=2)[1]
    plan.write_text(plan.read_text()[:50])
    assert "truncated" in fdcf(command, status=2)[1]
