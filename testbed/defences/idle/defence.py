from testbed.defences import Defence, Options


class Idle(Defence[Options]):
    """Admits every neighbour and passes every route."""
