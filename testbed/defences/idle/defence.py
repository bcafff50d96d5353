from testbed.defences import Defence, Options, PublicFacts, Rule


class Idle(Defence[Options]):
    """Passes everything, which shows what a gate costs by itself."""

    @classmethod
    def rule(cls, public: PublicFacts, options: Options) -> Rule:
        return Rule()
