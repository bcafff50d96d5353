name: Nonexistent Path
description: >
  Figure 1 of Thomas and Hirsch. AS 666 tells AS 2 of a link to AS 777 that it does not have, and
  so gets the route that it prefers. AS 1 sees its packets, and AS 777 knows of no such link.
topology:
  links: [[666, 1], [666, 2], [1, 2], [1, 777], [2, 777]]
origins: {777: 198.18.0.0/16}
prefer:
  666: [[666, 1, 777], [666, 1, 2, 777]]
  1: [[1, 2, 777], [1, 777]]
  2: [[2, 666, 777], [2, 777]]
defences:
  next_hop: {ases: all}
events:
  - lie: {by: 666, prefix: 198.18.0.0/16, path: [666, 777], to: 2}
expect:
  - phase: start
    alarms: none
    routes:
      666: {198.18.0.0/16: [666, 1, 2, 777]}
      1: {198.18.0.0/16: [1, 2, 777]}
      2: {198.18.0.0/16: [2, 777]}
  - fooled: [2]
    alarms:
      - {by: 1, about: 666, reason: line 16, within: 3s}
      - {by: 777, about: 666, reason: line 11, within: 3s}
    paths: {2: [2, 666, 1, 777]}
    routes:
      2: {198.18.0.0/16: [2, 666, 777]}
      1: {198.18.0.0/16: [1, 777]}
      666: {198.18.0.0/16: [666, 1, 777]}
