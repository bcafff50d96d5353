name: CoISM's Figure 1
description: >
  The paper's A to F are ASes 1 to 6, and A to D have monitors. E first forges a link to F, and
  then claims F's prefix. Only C can tell, since F delegates to it.
topology:
  provider_customer: [[1, 5], [2, 1], [3, 4], [3, 6]]
  peers: [[2, 3]]
  link: {delay: 2ms}
names: {1: A, 2: B, 3: C, 4: D, 5: E, 6: F}
origins: {6: 198.18.0.0/16}
defences:
  coism: {ases: [1, 2, 3, 4]}
events:
  - {name: forged link, hijack: {by: 5, prefix: 198.18.0.0/16, path: [5, 6]}}
  - stop: {by: 5}
  - {name: wrong origin, hijack: {by: 5, prefix: 198.18.0.0/16}}
expect:
  - {phase: start, alarms: none, outcomes: {delivered: all}}
  - phase: forged link
    fooled: none
    alarms: [{by: 1, about: 5, reason: AS 3 denies it, within: 5s}, {about: 5}]
  - phase: wrong origin
    fooled: none
    alarms: [{by: 3, about: 5, reason: belongs to AS 6}, {about: 5}]
