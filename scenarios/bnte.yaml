name: BNTE-BG holds a provider to its deal
description: >
  AS 5 buys transit from AS 2 and AS 3, and uses AS 2. When AS 2 drops packets for a moment it is
  warned and forgiven. When it goes on dropping them, AS 5 stops paying it and moves to AS 3.

topology:
  provider_customer: [[1, 777], [1, 2], [1, 3], [2, 5], [3, 5]]

origins:
  777: [198.18.0.0/16]

defences:
  bnte: {ases: all}

events:
  - name: a blip
    degrade: {by: 2, loss: 50%}
  - name: the blip ends
    stop: {by: 2}
    at: 4s
    hold: 8s
  - name: lasting loss
    degrade: {by: 2, loss: 50%}
    hold: 12s

expect:
  - {phase: start, alarms: none, paths: {5: [5, 2, 1, 777]}}
  - {phase: a blip, alarms: {by: 5, about: 2, reason: warned}}
  - {phase: the blip ends, alarms: none, paths: {5: [5, 2, 1, 777]}}
  - phase: lasting loss
    alarms: {defence: bnte, by: 5, about: 2, reason: dismissed, within: 15s}
    paths: {5: [5, 3, 1, 777]}
