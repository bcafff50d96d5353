name: A hub fails under DTTM
description: >
  AS 1, the leading hub of its alliance, goes silent. Its neighbours miss its keepalives, and
  switch to the first backup in their tables, AS 11. Compare ttm-hub-failure.
topology: {file: two-alliances.as-rel}
origins: {777: 198.18.0.0/16}
settings: {hold_time: 3s}
defences:
  dttm: {ases: all}
events:
  - name: failure
    fail: {as: 1, silent: true}
  - restore: {as: 1}
expect:
  - phase: failure
    outcomes:
      dropped: [1]
      delivered: [2, 11, 12, 13, 21, 22, 23, 111, 112, 121, 211, 221, 666, 777]
    paths: {121: [121, 12, 11, 2, 21, 777]}
    alarms: none
  - {outcomes: {delivered: all}, paths: {121: [121, 12, 1, 2, 21, 777]}, alarms: none}
