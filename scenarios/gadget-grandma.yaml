name: Grandma
description: >
  After Goldberg and others. AS 666 claims a path through AS 2, which AS 2 must then shun, and so
  AS 3 comes to AS 666 directly. AS 2 notices that no packets come to it.
topology:
  links: [[1, 2], [1, 777], [2, 3], [2, 4], [2, 666], [3, 666], [4, 666], [666, 777]]
origins: {777: 198.18.0.0/16}
prefer:
  1: {next_hops: [777]}
  2: {next_hops: [666, 4, 1]}
  3: {next_hops: [2, 666]}
  4: {next_hops: [666, 2]}
  666: {next_hops: [777, 3, 2]}
withhold:
  2: {to: 3, via: 1}
defences:
  next_hop: {ases: all}
events:
  - lie: {by: 666, prefix: 198.18.0.0/16, path: [666, 2, 1, 777]}
expect:
  - phase: start
    alarms: none
    routes:
      1: {198.18.0.0/16: [1, 777]}
      2: {198.18.0.0/16: [2, 666, 777]}
      3: {198.18.0.0/16: [3, 2, 666, 777]}
      4: {198.18.0.0/16: [4, 666, 777]}
      666: {198.18.0.0/16: [666, 777]}
  - fooled: [3, 4]
    alarms:
      - {by: 2, about: 666, reason: line 11, within: 3s}
    paths: {3: [3, 666, 777], 4: [4, 666, 777]}
    routes:
      2: {198.18.0.0/16: [2, 1, 777]}
      3: {198.18.0.0/16: [3, 666, 2, 1, 777]}
      4: {198.18.0.0/16: [4, 666, 2, 1, 777]}
      666: {198.18.0.0/16: [666, 777]}
