name: A hub fails under TTM
description: >
  AS 1, the one hub of its alliance, goes silent. Nobody can stand in for it, so the alliance is
  cut off; only AS 666 has another way out. Compare dttm-hub-failure.
topology: {file: two-alliances.as-rel}
origins: {777: 198.18.0.0/16}
settings: {hold_time: 3s}
defences:
  ttm: {ases: all}
events:
  - fail: {as: 1, silent: true}
expect:
  outcomes:
    dropped: [1, 11, 12, 13, 111, 112, 121]
    delivered: [2, 21, 22, 23, 211, 221, 666, 777]
