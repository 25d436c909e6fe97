"""The search's constants, each with its reason."""

# Candidates of each kind that a node proposes in a round. More make each round dearer, and fewer
# need more rounds.
PROPOSALS = 8
# Rows that a variable needs for each of its proposed triples. They are weighed given all their
# pairs, and with more, those would come to fit the rows exactly.
ROWS_A_TRIPLE = 12
# Of its price: what a candidate's screening statistic must reach. The screen is only approximate.
FAINT = 0.5
# Times its price: what a term must pay in each try of a round. Later tries seldom succeed.
MARKUPS = 1, 2, 8
# Of the terms of a kind: fewer changes are not worth a refit. Below 200 terms, every change is.
NEGLIGIBLE = 0.005
# Of their prices: after a smaller gain, later rounds only trade terms that are about as good.
SETTLED = 0.02
# Times their prices: where terms grow to this for so small a gain, the quadratic model has misled,
# and a further round takes some out again.
GROWN = 1.1
# Of its nodes' prices: what a triple pays. Their scores agree less than a pair's, so together they
# say more than one does. The false discovery test measures that for each triple.
AGREEMENT = 0.9
# Of the prices of what has moved: the gain that a refit during the search may leave.
LOOSE = 0.02
# Terms a variable, above which they are dear to settle, and a factor is tried first.
CROWDED = 3
# Of its price: what a factor must gain besides. One that just pays takes many pairs out of the
# graph for little. The first that is tried early must gain more, as further terms would have too.
MARGIN, CLEAR = 0.25, 1.5
# Of all pairs: where more are selected, too few are left out to show a factor.
DENSE = 0.2
# Terms a cell of the distinct rows. More all but fix each row, and any factor then seems to gain.
FULL = 0.25
# Times what the quadratic model says: about the most that a factor gains, or that terms lose.
UNDERSTATED = 2
# Newton steps that judge a new factor. One that is not needed converges slowly.
TRIAL_STEPS = 10
# Of their prices, what a negative and a positive factor pay in closed data. A fixed total is known
# to bring the first, and the second unless the shares are even.
CLOSED_PRICES = 0.25, 0.5
# In -2 llf, what three false pairs gain one time in twenty. Each counts at two nodes.
THREE_BY_CHANCE = 15.6
# Refits that may stall before the search gives up. On counts far wider than their family, more can
# take hours.
MOST_STALLS = 5
