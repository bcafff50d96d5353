from testbed.defences import Defence, Options, PublicFacts, Rule


class Idle(Defence[Options]):
    """Admits every neighbour and passes every route."""

    @classmethod
    def rule(cls, public: PublicFacts, options: Options) -> Rule:
        return Rule()
