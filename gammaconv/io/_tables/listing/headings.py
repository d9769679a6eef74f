"""What a column's name says, in English, French and German, and a little in other languages.

Each list has words without accents. A ``*`` stands for the rest of a compound such as
Schadenaufwand or CLMAGE, and a ``_`` for a space.
"""

import re
import unicodedata
from dataclasses import dataclass
from enum import StrEnum
from functools import cached_property


class Kind(StrEnum):
    """What a column is if it is no loss, as a message says it."""

    YEARS = "years"
    DATES = "dates"
    ROWS = "row numbers"
    CODES = "codes"
    CLASS = "a class or a flag"
    COUNT = "a count"
    TIME = "an age or a time"
    RATE = "a rate or a statistic"
    PAST = "earlier claims"
    EXPOSURE = "an exposure"
    WEIGHT = "a weight"
    SIZE = "a feature of the risk"
    LIMIT = "a limit or a sum insured"
    DEDUCTIBLE = "a deductible or a threshold"
    PREMIUM = "a premium"
    RESERVE = "a reserve"
    RECOVERY = "a recovery"
    VALUE = "a value or an income"


def _any_of(words: str) -> re.Pattern[str]:
    choices = "|".join(words.split()).replace("*", "[a-z]*").replace("_", " ")
    return re.compile(rf"(?<![a-z])(?:{choices})(?![a-z])")


# Of the kinds that a name mentions, the first counts.
_KINDS = {
    Kind.CODES: """ids?(?!_theft) idpol* idclaim* *claimid *policyid *eventid identifi* *code$
        zip* plz fips rownames""",
    Kind.CLASS: """types? class* categ* *klasse status flag indicator ind$ has is censored
        cause zone area region group state grade level score sex gender bonus* malus""",
    Kind.RATE: """rates? ratios? *quote taux pct percent* prob probability freq* share factor
        multiplier sd sdloss std* stdev* deviation variance cv max* min minimum log logclaim*
        logloss* ln""",
    Kind.EXPOSURE: """(exposure|expos?|exposition)(?!_val) jahreseinheiten earned_years
        (policy|person|car|vehicle|house|risk|insured)_years""",
    Kind.COUNT: """counts? cnt nb nbr nbre nbclaims? nbsin* n_(?=[a-z]{3})* nclaims? no nr num
        num(?!eric)* *numbers? *num *nummer *claimno *policyno nombre *anzahl* qty quantity
        (key|ref|reference|index|row|policy|police|contrac?t)$ deaths fatalities victims""",
    Kind.YEARS: "year yr ay uy uwy annee exercice *jahr ano anno jaar",
    Kind.DATES: """dates? *(?<!up)date *datum fecha day dt timestamp month mth quarter week mois
        monat""",
    Kind.TIME: """ages? clmage *alter edad time lag delay$ delai duration duree *dauer tenure
        years days weeks months hours? jours tage""",
    Kind.PAST: "prior previous prev past oldclaims? history",
    Kind.WEIGHT: "^((sample|sampling|case|row|survey)_)?(weights?|wt|poids|gewicht)$",
    Kind.SIZE: """weight power horsepower density population mileage km kilomet* miles distance
        speed length height depth elevation tonnage lat latitude lon long$ longitude""",
    Kind.LIMIT: """limits? limite plafond coverage$ coverage_amount tiv tsi si sum_ins* sumins*
        (amount|value)_insured insured_(sum|amount|value) amount_of_insurance
        (capital|capitaux|valeur|somme)_assure* (versicherungs|deckungs)summe""",
    Kind.DEDUCTIBLE: """deduc* ded franchise selbstbe* retention attachment threshold seuil
        excess$""",
    Kind.PREMIUM: "premiums?(?!_refund) prem gwp primes? *prae?mien? *beitrag cotisations?",
    Kind.RESERVE: """*reserves? res outstanding os o_s unpaid ibnr bulk provisions? prov
        *rue?ckstellung*""",
    Kind.RECOVERY: "recover* recours* salvage subro* regress*",
    Kind.VALUE: """(?<!claim_)(?<!loss_)(?<!damage_)values? expvalue valeur *wert price prix
        replacement_cost income(?!_prot) salary wages? payroll turnover revenue capital balance
        loan""",
}
_KIND_WORDS = {kind: _any_of(words) for kind, words in _KINDS.items()}

# Words for an amount that was lost or paid.
_AMOUNT = _any_of("""*amounts? *amt amt* montants? mnt *betrag importe? importo""")
_LOSS = _any_of(
    """*loss *losses *costs? charges? *paid payments? payouts? pmt *incurred settlements?
    severity fgu gul couts? pertes? reglements? paiements? regle paye *aufwand *zahlung(en)?
    *kost schaden(hohe|hoehe|summe) coste costo claim_(size|value) normali[sz]ed indexed trended"""
)
# With no other word, these name a loss too: "Net", but not "Net worth".
_LOSS_ALONE = _any_of("ultimate (grand_)?total sum summe gesamt agg* gross net mean average demand")
# These name a loss too, but also its number or its count.
_CLAIM = _any_of("claims? clm sinistres? schaden schaeden siniestros? sinistri schade")

# Words for a part of a loss that stands beside other parts: an expense, a cover or a peril.
_EXPENSES = """expenses? (?<=paid_)exp (?<=incurred_)exp exp(?=_paid|_incurred) [au]?lae dcc fees?
    defen[cs]e legal handling adjust(ment|ing|er) frais honoraires *kosten """
_EXPENSE = _any_of(_EXPENSES)
_COVER = _any_of(
    _EXPENSES
    + """indemni* benefits? refunds? medical med hospital* dental drugs? pharma*
    injury bodily bi pd(?!_amt) corporel* materiel* property buildings? batiments? gebaude
    contents? contenu inhalt hausrat profits? interruption protection liability tpl mtpl rc
    haftpflicht motor auto vehicle collision *kasko casco hull cargo marine aviation casualty fire
    incendie feuer brand theft vol *diebstahl burglary water *wasser flood* winds[a-z]+ *storms?
    sturm tempete hail hagel grele *quake glass glas partial other autres? sonstige
    [a-z]+schaden"""
)
# A part beside others, as in Damage and Theft, or just the loss, as in Building damage.
_DAMAGE = _any_of("damages? degats? dommages?")

# Words for one of several measures of an amount, each with its claim to be the one to fit.
_MEASURES = {
    "ultimate": (3, "ultimate ult ultime final"),
    "total": (2, "grand total totale totaal tot sum summe gesamt* overall agg aggregate"),
    "incurred": (2, "*incurred incur charge *aufwand settlements? settled"),
    "indexed": (1, "norm* index* adj adjusted inflat* trended real cpi as_if asif revalor*"),
    "ground up": (2, "fgu gul gu ground_up economic"),
    "gross": (1, "gross gr brut brutto"),
    "nominal": (0, "nominal original base unadjusted"),
    "insured": (0, "insured allowed approved"),
    "paid": (-1, "*paid payments? payouts? closed? regle(ments?)? paiements? paye *zahlung(en)?"),
    "net": (-2, "net netto ceded retained capped"),
    "asked": (-3, "demand* claimed billed requested submitted initial estimated?"),
    "mean": (-4, "mean average avg ave moyen* durchschnitt*"),
}
_MEASURE_WORDS = {measure: _any_of(words) for measure, (_, words) in _MEASURES.items()}

# What follows one of these does not say what the column is: "Loss net of deductible".
_PREPOSITION = _any_of(
    "of after before above over below under at to xs less in on per since this by for de du nach"
)
# A name that ends like this is that of a loss, whatever comes first: "Wage loss", "Zone A claims".
_LAST_WORD = _any_of(
    "(?<!capital_)loss(es)?$ (?<!replacement_)costs?$ (?<!has_)claims?$ damages?$ benefits?$"
)
_MODIFIERS = (Kind.CLASS, Kind.YEARS, Kind.DATES, Kind.TIME, Kind.SIZE, Kind.VALUE)
_FILLER = _any_of("value the la des usd eur gbp chf k m date (19|20)[0-9][0-9]")
_WORD_EDGE = re.compile(
    r"""(?<=[a-z])(?=[A-Z])                   # claim|Amount
    | (?<=[A-Z])(?<!\bI)(?=[A-Z][a-z]{2})     # BI|Claim, but IDpol
    | (?<=[^\W\d])(?=\d)                      # Loss|2012
    """,
    re.VERBOSE,
)
_PLACEHOLDER = re.compile(r"(column|col|unnamed|[a-z])?[\d ]*")
_INDEX = re.compile(r"|unnamed \d+|(index )?level \d+")
# "Year 1" and "12 months" head columns of amounts.
_NUMBERED_PERIOD = re.compile(r"\b(year|month|quarter|week|day) \d|\d (year|month|week|day)s\b")


@dataclass(frozen=True)
class Heading:
    """A column's name: empty if the header leaves it blank, and None without a header."""

    name: str | None

    @cached_property
    def words(self) -> str:
        """``ClaimID``, ``claim_id`` or ``Claim-Id`` as ``claim id``."""
        name = re.sub(r"#|\b[Nn][°º]", " no ", self.name or "")
        decomposed = unicodedata.normalize("NFKD", name)
        letters = "".join(c for c in decomposed if not unicodedata.combining(c))
        return " ".join(re.findall(r"[^\W_]+", _WORD_EDGE.sub(" ", letters).casefold()))

    @cached_property
    def _head(self) -> str:
        """The words that say what the column is."""
        head = _PREPOSITION.split(self.words)[0].strip()
        if not head or _AMOUNT.fullmatch(head):  # "Amount of premium"
            head = self.words
        return _NUMBERED_PERIOD.sub("", head)

    @cached_property
    def _mention(self) -> tuple[Kind | None, str]:
        """The first kind that the name mentions, and the words that do."""
        if not self.is_placeholder:
            ignored = _MODIFIERS if _LAST_WORD.search(self._head) else ()
            for kind, words in _KIND_WORDS.items():
                if kind not in ignored and (found := words.search(self._head)):
                    return kind, found[0]
        return None, ""

    @property
    def kind(self) -> Kind | None:
        """What the name says that the column is, if that is no loss."""
        return self._mention[0]

    @property
    def is_vague(self) -> bool:
        """Whether the `kind` rests on a letter or two, as in SI, NO2 or NPcas."""
        return 0 < len(self._mention[1].partition(" ")[0]) <= 2

    @property
    def is_placeholder(self) -> bool:
        """Whether the name says nothing, as A or X1 does."""
        return bool(_PLACEHOLDER.fullmatch(self.words))

    @property
    def is_index(self) -> bool:
        """Whether pandas or R would head its row names like this."""
        return self.name is not None and bool(_INDEX.fullmatch(self.words))

    @cached_property
    def says_money(self) -> bool:
        """Whether the name is that of an amount that was lost or paid."""
        if _AMOUNT.search(self.words) or _LOSS.search(self.words):
            return True
        if self.measures and self.says_damage:
            return True
        return bool(_LOSS_ALONE.search(self.words)) and not self.rest

    @cached_property
    def says_claim(self) -> bool:
        return bool(_CLAIM.search(self.words))

    @cached_property
    def says_cover(self) -> bool:
        """Whether the name is that of a part of a loss. ``vehicle_seats`` only mentions one."""
        if self.says_money or self.says_claim:
            return bool(self.covers) or self.says_damage
        words = [word for word in self._head.split() if word in self.rest and word.isalpha()]
        is_last = bool(words and _COVER.fullmatch(words[-1]))
        return is_last or self.says_expense or bool(_DAMAGE.search(self._head))

    @property
    def says_damage(self) -> bool:
        return bool(_DAMAGE.search(self.words))

    @property
    def says_expense(self) -> bool:
        return bool(_EXPENSE.search(self.words))

    @property
    def says_frequency(self) -> bool:
        """Whether the name is that of an event's mean number a year."""
        return bool(re.fullmatch(r"((annual|event|occurrence) )?(rate|freq|frequency)", self.words))

    @property
    def has_year(self) -> bool:
        return bool(re.search(r"\b(19|20)\d\d\b", self.words))

    @property
    def says_loss(self) -> bool:
        return self.says_money or self.says_claim or self.says_cover

    @property
    def is_the_loss(self) -> bool:
        """Whether the name is that of a loss and no more, as ``ClaimAmount`` is."""
        return (self.says_money or self.says_claim) and not (self.rest or self.says_cover)

    @cached_property
    def covers(self) -> frozenset[str]:
        return frozenset(found[0].removesuffix("s") for found in _COVER.finditer(self.words))

    @cached_property
    def measures(self) -> frozenset[str]:
        return frozenset(name for name, words in _MEASURE_WORDS.items() if words.search(self.words))

    @property
    def preference(self) -> int:
        """How well the column would stand for an amount that others measure too."""
        return sum(_MEASURES[measure][0] for measure in self.measures)

    @cached_property
    def rest(self) -> frozenset[str]:
        """The words that tell this loss from another, whatever the measure or the year."""
        words = self.words
        for known in (*_MEASURE_WORDS.values(), _AMOUNT, _LOSS, _CLAIM, _PREPOSITION, _FILLER):
            words = known.sub(" ", words)
        return frozenset(words.split())
