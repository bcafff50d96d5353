name: False Loop
description: >
  A case of Theorem 2 of Thomas and Hirsch. AS 666 does forward to AS 1, but claims that AS 1 goes
  straight to AS 777. AS 1 knows better, and loop verification would catch this too.
topology:
  links: [[666, 1], [1, 2], [2, 777], [3, 666], [3, 1]]
origins: {777: 198.18.0.0/16}
prefer:
  3: [[3, 666, 1, 777], [3, 1, 2, 777]]
defences:
  next_hop: {ases: all}
events:
  - lie: {by: 666, prefix: 198.18.0.0/16, path: [666, 1, 777], to: 3}
expect:
  - phase: start
    alarms: none
    routes:
      666: {198.18.0.0/16: [666, 1, 2, 777]}
      3: {198.18.0.0/16: [3, 1, 2, 777]}
  - fooled: [3]
    alarms:
      - {by: 1, about: 666, reason: line 7, within: 3s}
    paths: {3: [3, 666, 1, 2, 777]}
    routes:
      3: {198.18.0.0/16: [3, 666, 1, 777]}
      666: {198.18.0.0/16: [666, 1, 2, 777]}
