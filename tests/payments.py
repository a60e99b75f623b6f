"""Generated payments: parallel rows between accounts, each of one kind, which its values and its pair give away."""

import numpy as np
import pandas as pd

KINDS = np.array(["expenses", "invoice", "refund", "salary"])
ATTRIBUTES = ["amount", "channel", "hour"]


def payments(pairs=1500, labelled=0.2, seed=0, spread=0.5, sticky=1.0, by_pair=False, rows=2.0):
    """A row per payment, with its true `kind`, and that as `layer` on a share of them.

    `spread` blurs the amounts. The smaller `sticky` is, the more a pair keeps to one kind. With `by_pair`, all rows of
    a pair are labelled or none. A pair has so many further `rows` on average.
    """
    rng, size = np.random.default_rng(seed), max(pairs // 4, 10)
    ends = np.unique(np.column_stack([rng.integers(size, size=pairs) for _ in range(2)]), axis=0)
    ends = ends[ends[:, 0] != ends[:, 1]]
    habits = rng.dirichlet([2, 2, 1, 2], size)[ends[:, 0]]
    mixes = rng.gamma(sticky * habits + 1e-3) + 1e-12
    pair = np.repeat(np.arange(len(ends)), 1 + rng.poisson(rows, len(ends)))
    kind = (np.log(mixes[pair]) + rng.gumbel(size=(len(pair), 4))).argmax(1)
    hour = np.where(kind == 3, rng.normal(6, 3, len(pair)), rng.normal(13, 5, len(pair))) % 24
    table = pd.DataFrame(
        {
            "source": np.char.add("a", ends[pair, 0].astype(str)),
            "target": np.char.add("a", ends[pair, 1].astype(str)),
            "kind": KINDS[kind],
            "amount": np.exp(rng.normal(np.array([4.5, 6.3, 3.8, 7.8])[kind], spread)).round(2),
            "channel": np.where(rng.random(len(pair)) < np.array([0.7, 0.3, 0.5, 0.05])[kind], "card", "wire"),
            "hour": hour.round(1),
        }
    )
    shown = rng.random(len(ends))[pair] if by_pair else rng.random(len(pair))
    return table.assign(layer=table["kind"].where(shown < labelled, ""))


def purchases(rows=6000, kinds=8, seed=0):
    """Purchases by card, each with its true `kind`, a memo, a day and tags; and the merchants, with their names."""
    rng = np.random.default_rng(seed)
    syllables = np.array([first + second for first in "bdfgklmnprstvz" for second in "aeiou"])
    words = np.array(["".join(rng.choice(syllables, rng.integers(2, 4))) for _ in range(3000)])
    often = 1 / np.arange(10, len(words) + 10)
    topics = often * np.exp(rng.normal(0, 0.9, (kinds, len(words))))
    sizes = rng.dirichlet(np.full(kinds, 3.0))

    def phrase(kind, length):
        return " ".join(rng.choice(words, length, p=topics[kind] / topics[kind].sum()))

    # Branches of one chain have like names and like customers.
    trades = rng.choice(kinds, rows // 20, p=sizes)
    chains = np.array([phrase(trade, 2) for trade in trades])
    chain = (len(chains) * rng.random(rows // 5) ** 3).astype(int)
    merchants = pd.DataFrame({"id": [f"m{at}" for at in range(len(chain))]})
    merchants["trade_name"] = [f"{name} {rng.integers(999)}" for name in chains[chain]]
    merchant = (len(chain) * rng.random(rows) ** 3).astype(int)
    card = (7 * merchant + (rows // 40 * rng.random(rows) ** 4).astype(int)) % (rows // 40)
    habits = rng.normal(0, 1.2, (rows // 40, kinds))
    odds = np.log(sizes) + habits[card] + 3.5 * np.eye(kinds)[trades[chain[merchant]]]
    kind = (odds + rng.gumbel(size=odds.shape)).argmax(1)
    days = pd.Timestamp("2026-01-05") + pd.to_timedelta(rng.integers(360, size=rows), "D")
    table = {
        "source": np.char.add("c", card.astype(str)),
        "target": merchants["id"].to_numpy()[merchant],
        "kind": np.char.add("kind ", np.array([*"abcdefghijklmnop"])[kind]),
        "amount": np.exp(rng.normal(3 + kind % 3 * 0.6, 1)).round(2),
        "paid": days.strftime("%Y-%m-%d"),
        "memo": [phrase(own, rng.integers(2, 9)) for own in kind],
    }
    return pd.DataFrame(table), merchants
