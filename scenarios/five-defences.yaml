name: The five papers' defences together
description: >
  Every AS runs all five. The routes are those of plain BGP, and neither a hijack nor a forged
  origin fools anybody. DTTM refuses both at once; the monitors still see them, and remember.
topology:
  provider_customer:
    [[1, 3], [1, 4], [2, 4], [2, 5], [3, 666], [4, 666], [4, 6], [5, 777], [4, 777], [3, 7]]
  peers: [[1, 2], [3, 5]]
origins: {777: 198.18.0.0/16, 666: 198.19.0.0/24, 7: 198.19.7.0/24, 6: "2001:db8:6::/48"}
watch: [198.18.3.1, 198.19.7.1, "2001:db8:6::1"]
defences:
  bnte: {ases: all}
  dttm: {ases: all}
  next_hop: {ases: all}
  airs: {ases: all}
  coism: {ases: all}
events:
  - hijack: {by: 666, prefix: 198.18.3.0/24}
  - hijack: {by: 666, prefix: 198.18.3.0/24, path: [666, 777]}
  - stop: {by: 666}
expect:
  - {phase: start, alarms: none, outcomes: {delivered: all}}
  - {phase: 1, fooled: none}
  - {phase: 2, fooled: none}
  - {phase: 3, outcomes: {delivered: all}}
