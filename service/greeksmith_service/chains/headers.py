"""The names that vendors give to a chain's columns."""

import re
from dataclasses import dataclass

_NAMES = {
    "strike": "strike strikes strikeprice exerciseprice k",
    "expiry": "expiry expiration expirationdate expirydate expiredate expdate exdate exp expires "
    "maturity maturitydate tenor",
    "years": "years tyears t ttm tte tau time timetoexpiry timetomaturity yearstoexpiry "
    "expiryyears maturityyears",
    "days": "days tdays dte daystoexpiry daystoexpiration daystomaturity expirydays maturitydays",
    "option": "option optiontype type putcall callput cp pc cpflag right side kind",
    "symbol": "contractsymbol optionsymbol contractname contract optionroot symbol ticker",
    "root": "root",
    "underlying": "underlyingsymbol underlyingticker actsymbol underlying",
    "bid": "bid bidprice bestbid bidpx bideod",
    "ask": "ask askprice bestask bestoffer offer offerprice askpx askeod",
    "price": "price mid midprice mark markprice premium optionprice settle settlement "
    "settlementprice",
    "last": "last lastprice lastsale close ltp",
    "implied_volatility": "impliedvolatility impliedvol implvolatility implvol iv ivol midiv "
    "markiv volatility sigma vol",
    "spot": "spot spotprice underlyingprice stockprice underlyinglast underlyingclose indexlevel "
    "activeunderlyingprice s s0",
    "valuation_date": "valuationdate quotedatetime quotedate asof asofdate datadate pricingdate "
    "snapshotdate date tradedate timestamp",
    "last_trade": "lasttradedate",
    "rate": "rate zerorate zerorates interestrate riskfreerate r",
    "dividend_yield": "dividendyield divyield yield q",
    "exercise": "exercise exercisestyle style",
}
_MEANINGS = {
    name: (meaning, rank)
    for meaning, names in _NAMES.items()
    for rank, name in enumerate(names.split())
}
_SIDES = {"call": "call", "calls": "call", "c": "call", "put": "put", "puts": "put", "p": "put"}
_OF_ONE_SIDE = ("bid", "ask", "price", "last", "implied_volatility", "symbol")
_UNIT = re.compile(r"\((?:%|[$€£¥]|[A-Z]{3})\)|\.\d$")  # pandas numbers a repeated name


@dataclass(frozen=True)
class Columns:
    """Where a table keeps each part of its quotes."""

    shared: dict[str, int]
    sides: dict[str, dict[str, int]]
    """The columns of the call and of the put; or under "", of a row's only option."""
    repeated: tuple[str, ...]
    """The names that head two columns, where only one makes sense."""

    @classmethod
    def of(cls, header: list[str], *, puts_first: bool = False) -> "Columns":
        """Return the columns of a header.

        A column is a call's or a put's by its name, as in `Call Bid`. Two of one name are in the
        order of the columns `Calls` and `Puts`; or else the call's is first, unless `puts_first`.
        """
        named = [(n, *found) for n, title in enumerate(header) if (found := _parsed(title))]
        bare = [_key(header[n]) for n, name, side, _ in named if name in _OF_ONE_SIDE and not side]
        is_paired = any(bare.count(key) == 2 for key in bare) and not any(
            name == "option" for _, name, _, _ in named
        )
        order = [side for _, name, side, _ in named if side and name == "symbol"]
        if sorted(order) != ["call", "put"]:
            order = ["put", "call"] if puts_first else ["call", "put"]
        places: dict[str, dict[str, tuple[int, int]]] = {}
        seen, repeated = set[str](), []
        for n, name, side, rank in named:
            key = _key(header[n])
            if name not in _OF_ONE_SIDE:
                side = "shared"
            elif is_paired and not side and bare.count(key) == 2:
                side = order[key in seen]
            seen.add(key)
            known = places.setdefault(side, {})
            if known.get(name, (-1,))[0] == rank and name in ("bid", "ask", "option", "spot"):
                repeated.append(header[n])
            known[name] = min(known.get(name, (rank, n)), (rank, n))
        found_at = {s: {name: n for name, (_, n) in some.items()} for s, some in places.items()}
        shared = found_at.pop("shared", {})
        if any(found_at.get(side, {}).keys() - {"symbol"} for side in order):
            shared |= {name: n for name, n in found_at.pop("", {}).items() if name == "symbol"}
        else:
            found_at = {"": found_at.get("", {})}
        return cls(shared, found_at, tuple(repeated))

    def quoted_by(self) -> tuple[str, ...]:
        """Return the most telling kind of quote that every side has; nothing if there is none."""
        kinds = (("bid", "ask"), ("price",), ("last",), ("implied_volatility",))
        sides = self.sides.values()
        return next((kind for kind in kinds if all(s.keys() >= set(kind) for s in sides)), ())

    def has(self, name: str) -> bool:
        """Return whether any column has this meaning."""
        return name in self.shared or any(name in side for side in self.sides.values())


def meaning(title: str) -> str | None:
    """Return what a heading or a label stands for, such as `spot` for `Underlying Price`."""
    return found[0] if (found := _MEANINGS.get(_key(title))) else None


def side_named(text: str) -> str | None:
    """Return `call` or `put` for the likes of `C` and `Puts`, or else None."""
    word = text.strip(" .\0").lower()
    return _SIDES.get(word) or {"ce": "call", "pe": "put"}.get(word)


def _key(title: str) -> str:
    return re.sub(r"[^a-z0-9]", "", _UNIT.sub("", title[:80].strip()).lower())


def _parsed(title: str) -> tuple[str, str, int] | None:
    """A heading's meaning, its side or "", and its rank among the names of that meaning."""
    if (key := _key(title)) in _MEANINGS:
        return _MEANINGS[key][0], "", _MEANINGS[key][1]
    if key in ("calls", "puts", "call", "put"):
        return "symbol", _SIDES[key], 0
    for word, side in _SIDES.items():
        for rest in (key.removeprefix(word), key.removesuffix(word)):
            if len(rest) > 1 and rest in _MEANINGS and _MEANINGS[rest][0] in _OF_ONE_SIDE:
                return _MEANINGS[rest][0], side, _MEANINGS[rest][1]
    return None
