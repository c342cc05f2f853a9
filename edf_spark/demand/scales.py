"""The spans and sizes that every part of the model shares, so that like questions get like answers."""

FORTNIGHT = 14  # days: what is fresh, be it a deal, a competitor's reply or a shift of trade
MONTH = 28  # days: what is recent. A cut that lasts longer is no deal.
RECENT_DAYS = 2 * MONTH  # over which its latest trade is averaged
QUARTER = 91  # days: what is usual for now
YEAR = 365

SAME_PRICE = 0.005  # in logs: two prices that are closer are one, rounded
WAVER = 0.02  # in logs: a mean price paid, or a cost, that moves less has stood still

FURTHEST = 2  # times a usual price, or that many times less: beyond it, a figure is not believed
FEW = 5  # products or sales: fewer show nothing
SIGMAS = 3.0  # standard errors, beyond which an effect is shown
SURPRISE = 7.0  # log odds, beyond which something is no chance: a thousand to one
ROUNDS = 40  # the most that any iteration takes
TOLERANCE = 0.02  # in logs: a smaller step ends it
