name: CoISM's Figure 2
description: >
  The paper's A to F are ASes 1 to 6, and A to C have monitors. E forges three routes to F's
  prefix. C can refute them, but is on none of their paths: with `scheme: irv` it is never asked.
topology:
  provider_customer: [[1, 5], [2, 1], [3, 6]]
  peers: [[2, 3]]
  link: {delay: 2ms}
origins: {6: 198.18.0.0/16}
defences:
  coism: {ases: [1, 2, 3]}
events:
  - {name: R1, hijack: {by: 5, prefix: 198.18.0.0/16, path: [5, 6]}}
  - {name: R2, hijack: {by: 5, prefix: 198.18.0.0/16, path: [5, 7, 6]}}
  - {name: R3, hijack: {by: 5, prefix: 198.18.0.0/16, path: [5, 8, 6]}}
expect:
  - {phase: R1, fooled: none}
  - {phase: R2, fooled: none}
  - {phase: R3, fooled: none}
