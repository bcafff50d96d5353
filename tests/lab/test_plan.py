from pathlib import Path

import pytest

from testbed.bgp.addresses import LAB_RANGES
from testbed.lab.plan import make_plan
from testbed.lab.system import limits
from testbed.lab.system.fitness import namespace_remedy
from testbed.scenario.load import loads
from tests.support import SMALL


def own_addresses(plan):
    for router in plan.routers.values():
        yield from router.address.values()
        for port in router.ports.values():
            yield from port.address.values()


def test_own_addresses_are_distinct_and_outside_the_scenarios_prefixes():
    scenario = loads(SMALL.replace("198.18.0.0/16", "100.64.0.0/10, 2001:db8:8000::/33"))
    addresses = list(own_addresses(make_plan(scenario)))
    assert len(set(addresses)) == len(addresses) == 2 * (5 + 2 * 4)
    for address in addresses:
        assert any(address in space for space in LAB_RANGES)
        assert not any(address in prefix for prefix in scenario.prefixes())


def test_with_every_range_taken_they_still_avoid_smaller_prefixes():
    text = SMALL.replace("198.18.0.0/16", "100.64.0.0/10, 198.18.0.0/15, 100.127.255.0/24")
    scenario = loads(text + "watch: [100.127.254.250]")
    for address in own_addresses(make_plan(scenario)):
        assert address not in scenario.origins[777][2]
        assert address not in scenario.watch


@pytest.mark.parametrize(
    ("file", "value", "name"),
    [
        ("proc/meminfo", "MemAvailable: 102400 kB", "this machine's free memory"),
        ("sys/fs/cgroup/a/memory.max", "104857600", "the control group's memory.max"),
        ("sys/fs/cgroup/a/b/pids.max", "20", "the control group's pids.max"),
        ("proc/sys/user/max_net_namespaces", "3", "user.max_net_namespaces"),
    ],
)
def test_each_limit_is_named(tmp_path, file, value, name):
    roomy = {
        "proc/meminfo": "MemAvailable: 9999999 kB",
        "proc/loadavg": "0 0 0 1/100 5",
        "proc/self/cgroup": "0::/a/b",
        "sys/fs/cgroup/a/b/memory.max": "max",
        "proc/sys/kernel/threads-max": "99999",
        "proc/sys/kernel/pid_max": "99999",
    }
    for path, text in (roomy | {file: value}).items():
        (tmp_path / path).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / path).write_text(text)
    found = limits.limits(make_plan(loads(SMALL)), tmp_path)
    assert [limit.name for limit in found if limit.needed > limit.available] == [name]


def test_ubuntus_restriction_gets_its_own_remedy(tmp_path):
    switch = tmp_path / Path("kernel/apparmor_restrict_unprivileged_userns")
    switch.parent.mkdir()
    switch.write_text("1\n")
    assert "sysctl kernel.apparmor_restrict_unprivileged_userns=0" in namespace_remedy(tmp_path)
    switch.write_text("0\n")
    assert "apparmor" not in namespace_remedy(tmp_path)
