name: Link failure, noticed and silent
description: >
  The same link fails twice. A lost carrier is seen at once; a silent failure goes unnoticed until
  the hold timer runs out.

topology:
  provider_customer: [[1, 2], [1, 3], [2, 777], [3, 777]]

origins:
  777: [198.18.0.0/16]

settings: {hold_time: 3s}

events:
  - name: carrier loss
    fail: {link: [2, 777]}
  - restore: {link: [2, 777]}
  - name: silent failure
    fail: {link: [2, 777], silent: true}
  - restore: {link: [2, 777]}

expect:
  - {phase: carrier loss, paths: {2: [2, 1, 3, 777]}}
  - {phase: silent failure, paths: {2: [2, 1, 3, 777]}}
  - {paths: {1: [1, 2, 777]}}
