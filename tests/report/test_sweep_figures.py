import pytest

from testbed.report import sweep_labels, sweep_summary
from tests.report.test_browser import svg_text
from tests.support import HIJACK, command


def rows(key, shares, **more):
    trials = [(value, share) for value, each in shares.items() for share in each]
    common = {"last": True, "phase": 1, "convergence_s": 1.0} | more
    return [
        common | {"trial": n, key: value, "fooled_share": share}
        for n, (value, share) in enumerate(trials)
    ]


def test_the_mean_shows_the_attacks_that_the_median_hides():
    key = "defences.aspa.ases"
    found = sweep_summary.summary(rows(key, {"0%": [0.5] * 8, "50%": [0] * 6 + [0.2, 0.6]}), [key])
    assert found.columns[:4] == ["ASes that run ASPA", "trials", "mean fooled", "fooled anybody"]
    assert found.rows[1][:4] == ["50%", 8, "10.0% (1.1% to 45.4%)", 2]
    assert found.rows[1][4].startswith("0.0%")
    plot = next(iter(found.more_plots.values()))
    assert (plot.x_label, plot.y_label) == (
        "ASes that run ASPA (%)",
        "mean share of ASes fooled (%)",
    )
    assert (plot.lines, plot.join) == ({"mean": [(0, 50), (50, 10)]}, "lines")
    assert len(plot.trials["mean"]) == 16


@pytest.mark.parametrize(
    ("key", "values", "axis"),
    [
        ("settings.mrai", ["0", "5", "30s"], ([0, 5, 30], "s")),
        ("topology.link.delay", ["0ms", "500ms", "1s"], ([0, 0.5, 1], "s")),
        ("topology.link.delay", ["10ms", "20ms"], ([10, 20], "ms")),
        ("defences.rov.ases", ["none", "50%", "all"], ([0, 50, 100], "%")),
        ("defences.rov.strategy", ["random", "largest"], None),
        ("events[0].hijack.by", ["3", "666"], None),
    ],
)
def test_only_quantities_are_joined_by_a_line(key, values, axis):
    assert sweep_labels.on_an_axis(key, values) == axis
    plot = sweep_summary.plot(
        rows(key, {v: [0.1] for v in values}), [key], "fooled_share", "mean", {}
    )
    assert plot.join == ("lines" if axis else "none")


def test_saturated_cpus_are_told_apart_from_what_may_be_wrong():
    busy = rows("k", {"1": [0.1, 0.1]}, saturated=True)
    assert list(sweep_summary.doubts(busy)) == []
    assert "In 2 trials the CPUs were saturated" in next(sweep_summary.notes(busy))
    busy[0] |= {"timed_out": True, "warned": ["missed 3 frames at AS 1"]}
    busy[1] |= {"warned": ["missed 17 frames at AS 2"]}
    unsettled, warned = sweep_summary.doubts(busy)
    assert unsettled.startswith("In 1 trial a phase did not converge")
    assert warned.startswith("2 trials had a warning such as: missed 3 frames")


def test_plot_and_the_links_to_trials(tmp_path, view):
    (tmp_path / "s.yaml").write_text(HIJACK + "roas: origins\ndefences: {rov: {ases: all}}")
    vary = "--vary=defences.rov.ases=0%,100%", "--vary=defences.rov.invalid=drop,demote"
    assert (
        command("sweep", "s.yaml", *vary, "--engine=model", "--out=o", cwd=tmp_path).returncode == 0
    )

    def plot(*options):
        return command("plot", "o", "--out=f.svg", *options, cwd=tmp_path)

    for option, said in (
        ("--measure=fooled", "did you mean fooled_share"),
        ("--measure=convergence_s", "no trial has a value"),
        ("--size=3", "not like 3.5x2.5in"),
        ("--label=x=y", "it has ROV invalid: drop"),
        ("--along=seed", "does not vary"),
        ("--phase=4", "no trial has a phase 4"),
    ):
        done = plot(option)
        assert (done.returncode, said in done.stderr) == (2, True), done.stderr
    options = "--along=defences.rov.invalid", "--label=drop=Drop it", "--y-label=served"
    assert plot(*options, "--measure=delivered_share").returncode == 0
    text = svg_text((tmp_path / "f.svg").read_bytes())
    assert all(each in text for each in ("Drop it", "served (model)", "ASes that run ROV: 100%"))
    assert "use --force" in plot().stderr
    assert plot("--force", "--only=defences.rov.invalid=drop", "--size=3.3x2.4in").returncode == 0
    assert "demote" not in svg_text((tmp_path / "f.svg").read_bytes())
    assert "is never 'x'" in plot("--force", "--only=defences.rov.invalid=x").stderr
    assert command("report", "o", "--trials", cwd=tmp_path).returncode == 0
    trials = (page := view(tmp_path / "o/report.html")).get_by_role("region", name="Trials")
    assert trials.locator("th").all_inner_texts()[:2] == ["trial", "ASes fooled"]
    trials.locator("a").first.click()
    link = page.locator(":target a[href^='trials/']").first.get_attribute("href")
    assert (link, (tmp_path / "o" / link).exists()) == ("trials/000001/report.html", True)
