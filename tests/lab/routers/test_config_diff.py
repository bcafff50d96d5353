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
