from testbed.lab.routers.config_diff import changes

BGP = "router bgp 1\n neighbor a remote-as 2\nexit\n"
MAP = "route-map A deny 4\n match rpki invalid\nexit\n"


def test_a_route_map_is_added_replaced_and_removed():
    assert changes(BGP, MAP + BGP) == MAP.splitlines()
    assert changes(MAP + BGP, BGP) == ["no route-map A deny 4"]
    other = MAP.replace("invalid", "valid")
    assert changes(MAP + BGP, other + BGP) == ["no route-map A deny 4", *other.splitlines()]


def test_anything_else_needs_a_restart():
    assert changes(BGP, BGP.replace("2", "3")) is None
    assert changes(BGP, "rpki\n rpki retry_interval 1\nexit\n" + BGP) is None
    assert changes(BGP, "ip prefix-list A seq 1 permit any\n" + BGP) is None


def test_a_neighbour_gets_another_route_map_only_if_that_needs_no_refresh():
    lines = ["router bgp 1 vrf as1", " address-family ipv4 unicast", "  neighbor a route-map A in"]
    before = "\n".join([*lines, "  neighbor b route-map A in", ""])
    kept = "  neighbor a soft-reconfiguration inbound\n"
    after = before.replace("a route-map A", "a route-map B")
    assert changes(before + kept, after + kept) == [
        *lines[:2],
        "  neighbor a route-map B in",
        "exit",
    ]
    assert changes(before, after) is None
