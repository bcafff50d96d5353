name: Interception
description: >
  AS 666 announces a more specific prefix with its real path to the holder. The ASes on that path
  drop the route as a loop, so AS 666 can pass on the traffic that it draws from all the others.

topology:
  provider_customer: [[1, 777], [1, 666], [2, 666], [2, 4], [3, 5], [3, 2]]
  peers: [[1, 2], [1, 3]]

origins:
  777: [198.18.0.0/16, "2001:db8:777::/48"]

events:
  - hijack: {by: 666, prefix: [198.18.3.0/24, "2001:db8:777:3::/64"], intercept: true}

expect:
  fooled: [2, 3, 4, 5]
  outcomes: {intercepted: [2, 3, 4, 5], delivered: [1]}
  paths:
    5: [5, 3, 2, 666, 1, 777]
