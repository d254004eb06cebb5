"""Accounts, their positions and their money."""

from dataclasses import dataclass
from functools import cached_property

from venuebus.errors import ConfigError
from venuebus.models import Balance, Position
from venuebus_opend import markets
from venuebus_opend.config import OpendSettings
from venuebus_opend.markets import Market
from venuebus_opend.messages import Fields, MalformedError, text
from venuebus_opend.normalize.orders import traded_symbol
from venuebus_opend.normalize.values import AVERAGE_PLACES, given, number, positive

_ENVIRONMENTS = {0: "paper", 1: "real"}
_PRODUCTS = {2: "options", 3: "futures"}
_LONG, _SHORT, _DISABLED = 0, 1, 1
_MAX_LISTED = 30


@dataclass(frozen=True)
class Account:
    id: int
    number_of_environment: int
    numbers: tuple[int, ...]
    """The values of `trdMarket` that it may trade."""
    firm: int | None = None
    product: str | None = None
    """Of a paper account that is not for stocks."""
    disabled: bool = False

    @cached_property
    def environment(self) -> str:
        return _ENVIRONMENTS.get(self.number_of_environment, f"unknown environment {self.number_of_environment}")

    @cached_property
    def markets(self) -> tuple[Market, ...]:
        return markets.traded_under(self.numbers)

    @cached_property
    def home(self) -> int:
        """The `trdMarket` for a question about the whole account."""
        return next((number for number in self.numbers if markets.traded_under((number,))), 1)

    def header(self, market: Market | None = None) -> dict[str, int]:
        number = (
            next((each for each in market.accounts if each in self.numbers), market.accounts[0]) if market else None
        )
        return {"trdEnv": self.number_of_environment, "accID": self.id, "trdMarket": number or self.home}

    def owns(self, header: Fields) -> bool:
        return (header.trdEnv, header.accID) == (self.number_of_environment, self.id)

    def __str__(self) -> str:
        traits = (self.environment, "/".join(market.prefix for market in self.markets), self.product)
        return f"{self.id} ({', '.join(filter(None, (*traits, 'disabled' if self.disabled else None)))})"


def account(fields: Fields) -> Account:
    numbers, product = tuple(fields.trdMarketAuthList[:100]), _PRODUCTS.get(fields.simAccType)
    firm, disabled = fields.securityFirm or None, fields.accStatus == _DISABLED
    return Account(fields.accID, fields.trdEnv, numbers, firm, product, disabled)


def listed(accounts: list[Account]) -> str:
    return f"the accounts are {', '.join(map(str, accounts[:_MAX_LISTED]))}" if accounts else "it lists no account"


def choose(accounts: list[Account], settings: OpendSettings) -> Account:
    """The one that the settings name. If they name none, the only one that is for stocks in the symbols' markets."""
    environment = settings.environment
    fitting = [each for each in accounts if each.environment == environment]
    if settings.account:
        if not (fitting := [each for each in fitting if str(each.id) == settings.account]):
            raise ConfigError(f"account: OpenD has no {environment} account {settings.account}; {listed(accounts)}")
        return fitting[0]
    fitting = [each for each in fitting if not each.disabled]
    fitting = [each for each in fitting if each.markets and not each.product] or fitting
    wanted = {markets.market_of(symbol) for symbol in settings.symbols}
    fitting = [each for each in fitting if wanted <= set(each.markets)] or fitting
    if not fitting:
        raise ConfigError(f"environment: OpenD has no {environment} account in use; {listed(accounts)}")
    if len(fitting) > 1:
        raise ConfigError(f"account: {len(fitting)} {environment} accounts fit, so set it to one; {listed(accounts)}")
    return fitting[0]


def position(fields: Fields, owner: Account) -> Position:
    if (symbol := traded_symbol(fields, owner.home)) is None:
        raise MalformedError(f"the position in {text(fields.code)[:60]} has the unknown secMarket {fields.secMarket}")
    quantity = number(fields.qty)
    if fields.positionSide not in (_LONG, _SHORT) and quantity:
        raise MalformedError(f"the position in {symbol} has the unknown side {fields.positionSide}")
    return Position(
        symbol=symbol,
        account=str(owner.id),
        quantity=-abs(quantity) if fields.positionSide == _SHORT else quantity,
        average_price=positive(fields.averageCostPrice or fields.costPrice or fields.dilutedCostPrice, AVERAGE_PLACES),
        bought=given(fields, "td_buyQty"),
        sold=given(fields, "td_sellQty"),
    )


def currency(owner: Account) -> str:
    return next((market.currency for market in markets.traded_under((owner.home,))), "HKD")


def balance(fields: Fields, owner: Account) -> Balance:
    return Balance(
        currency=markets.CURRENCIES.get(fields.currency) if fields.currency else currency(owner),
        account=str(owner.id),
        total=given(fields, "cash"),
        available=given(fields, "availableFunds" if fields.HasField("availableFunds") else "avlWithdrawalCash"),
        held=given(fields, "frozenCash"),
        buying_power=given(fields, "power"),
        equity=given(fields, "totalAssets"),
    )
