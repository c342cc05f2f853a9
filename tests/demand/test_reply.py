"""Who follows whom, in price paths whose cause is known."""

import numpy as np
import pytest

from edf_spark.demand.model import Reply
from edf_spark.demand.reply import REPLY, find_replies, own_reply, reply_sums

DAYS = 730


def steps(random, size=0.1, every=50):
    return random.normal(0, size, DAYS)[np.cumsum(random.random(DAYS) < 1 / every)]


def later(path, days):
    return np.append(np.full(days, path[0]), path[: len(path) - days])


def late_at_random(path, random):
    """Each change comes up to nine days after its cause."""
    changes = np.zeros(DAYS + 10)
    np.add.at(changes, np.arange(DAYS) + random.integers(0, 10, DAYS), np.diff(path, prepend=path[0]))
    return changes.cumsum()[:DAYS]


def pooled(paths):
    random = np.random.default_rng(0)
    own = [own_reply(*paths(random)) for _ in range(60)]
    replies = find_replies({REPLY: sum(reply_sums(reply) for reply in own if not np.isnan(reply.own_reply))})
    found = [replies.pooled(reply, None) for reply in own]
    return Reply(*np.mean([list(vars(reply).values())[:3] for reply in found], axis=0))


@pytest.mark.parametrize(("share", "days"), [(1.0, 2), (0.5, 6)])
def test_how_far_and_how_soon_they_follow(share, days):
    def paths(random):
        ours = steps(random)
        return ours, share * later(ours, days) + steps(random, 0.03), None

    found = pooled(paths)
    assert found.competitor_reply == pytest.approx(share, abs=0.12)
    assert found.reply_days == pytest.approx(days, abs=1.2)


def test_competitors_who_ignore_us():
    found = pooled(lambda random: (steps(random), steps(random, 0.05), None))
    assert found.competitor_reply < 0.02 and found.reply_error < 0.15


def test_our_following_them_is_no_reply():
    def paths(random):
        theirs = steps(random)
        return later(theirs, 3) + steps(random, 0.06), theirs, None

    assert pooled(paths).competitor_reply < 0.05


@pytest.mark.parametrize("is_known", [False, True])
def test_a_cost_that_both_follow_is_no_reply(is_known):
    def paths(random):
        cost = steps(random)
        ours, theirs = (late_at_random(cost, random) + steps(random, 0.06, 100) for _ in range(2))
        return ours, theirs, cost if is_known else None

    found = pooled(paths)
    assert found.competitor_reply < 0.1
    assert is_known or found.reply_error > 0.15


def test_with_no_evidence_there_is_none_and_it_is_in_doubt():
    found = find_replies({}).pooled(Reply(), "tea")
    assert (found.competitor_reply, found.reply_error) == (0, pytest.approx(0.3))
