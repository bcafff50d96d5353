name: Route leak
description: >
  AS 3 passes one provider's route to its other provider, which prefers it to its peer's because
  it comes from a customer.

topology:
  provider_customer: [[1, 777], [1, 3], [2, 3], [2, 4]]
  peers: [[1, 2]]

origins:
  777: [198.18.0.0/16]

events:
  - name: leak
    leak: {by: 3}
  - stop: {by: 3}

expect:
  - phase: leak
    fooled: [2, 4]
    paths:
      4: [4, 2, 3, 1, 777]
  - outcomes: {delivered: all}
    paths:
      4: [4, 2, 1, 777]
