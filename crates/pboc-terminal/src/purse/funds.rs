//! What an account holds, however its card reports that.

use pboc_core::{Amount, Status, Total};
use pboc_proto::purse::{self, Account, BalanceQuery, Instruction, Transaction};
use serde::Serialize;

use super::application::asks_for_pin;
use super::{Purse, status_of};
use crate::error::if_offered;
use crate::{Channel, Decline, Error, Fault};

/// A Macau Pass counts in this many avos.
const MACAU_UNIT: u32 = 10;
/// It reports this many avos more than its holder has.
const MACAU_OFFSET: Amount = Amount::from_fen(1000);

/// What an account holds.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Funds {
    /// The holder's own money, below zero when overdrawn. A deposit's includes its overdraw limit.
    pub balance: Total,
    /// How far a T-Union purse may be overdrawn, if it says.
    pub overdraw_limit: Option<Amount>,
    /// How far it is overdrawn, if it says.
    pub overdrawn: Option<Amount>,
    /// What these are hundredths of.
    pub currency: Currency,
}

/// The money that a purse holds. It serialises as its ISO 4217 code.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize)]
#[non_exhaustive]
pub enum Currency {
    /// Renminbi.
    #[default]
    #[serde(rename = "CNY")]
    Yuan,
    /// Macau's.
    #[serde(rename = "MOP")]
    Pataca,
}

impl Currency {
    /// That of the purse whose DF has this name.
    pub fn of_application(name: &[u8]) -> Self {
        if name == purse::MACAU_PASS_AID { Self::Pataca } else { Self::Yuan }
    }

    /// An amount as the card counts it, in hundredths of the currency.
    pub fn hundredths(self, on_card: Amount) -> Amount {
        match self {
            Self::Yuan => on_card,
            Self::Pataca => Amount::from_fen(on_card.fen().saturating_mul(MACAU_UNIT)),
        }
    }

    /// What stands before an amount in text. Nothing, for yuan.
    pub fn prefix(self) -> &'static str {
        match self {
            Self::Yuan => "",
            Self::Pataca => "MOP ",
        }
    }
}

impl Funds {
    /// Asks the selected application, whose DF has this name.
    pub fn read(channel: &mut Channel<'_>, name: &[u8], account: Account) -> Result<Self, Error> {
        let currency = Currency::of_application(name);
        let overdraft = if may_overdraw(name, account) {
            Overdraft::read(channel)?
        } else {
            Overdraft::default()
        };
        let Overdraft { limit, overdrawn, own } = overdraft;
        let balance = match own {
            Some(own) => Total::from(own) - overdrawn.unwrap_or_default(),
            None => {
                let available = account.without_flag(reported_balance(channel, account)?);
                let lent = match currency {
                    Currency::Yuan => limit.unwrap_or_default(),
                    Currency::Pataca => MACAU_OFFSET,
                };
                Total::from(currency.hundredths(available)) - lent
            }
        };
        Ok(Self { balance, overdraw_limit: limit, overdrawn, currency })
    }
}

/// T-Union's answers to GET BALANCE with P1 01 to 03.
#[derive(Default)]
struct Overdraft {
    limit: Option<Amount>,
    overdrawn: Option<Amount>,
    own: Option<Amount>,
}

impl Overdraft {
    fn read(channel: &mut Channel<'_>) -> Result<Self, Fault> {
        let limit = query(channel, BalanceQuery::OverdrawLimit)?;
        let overdrawn = query(channel, BalanceQuery::Overdrawn)?;
        let own = query(channel, BalanceQuery::Own)?;
        // Nobody has money and a debt at once: this card gives its balance whatever P1 is.
        let ignores_p1 = own == overdrawn && own > Some(Amount::ZERO);
        Ok(if ignores_p1 { Self::default() } else { Self { limit, overdrawn, own } })
    }
}

impl Purse<'_> {
    /// The balance to show to the holder. A deposit gives it only after [`Purse::verify`].
    pub fn funds(&mut self, account: Account) -> Result<Funds, Error> {
        self.require_unblocked()?;
        Funds::read(&mut self.channel, &self.name, account)
    }

    /// Whether the balance in this transaction's INITIALIZE may include an overdraw limit that is
    /// not to be shown or booked as the holder's money.
    pub(super) fn may_overdraw(&self, kind: Transaction) -> bool {
        may_overdraw(&self.name, kind.account())
    }

    /// The funds of a purse that has an overdraw limit. INITIALIZE FOR LOAD does not tell the limit.
    pub(super) fn funds_if_lent(&mut self, kind: Transaction) -> Result<Option<Funds>, Fault> {
        if !self.may_overdraw(kind) {
            return Ok(None);
        }
        match query(&mut self.channel, BalanceQuery::OverdrawLimit)? {
            None | Some(Amount::ZERO) => Ok(None),
            Some(_) => if_offered(self.funds(Account::Purse)),
        }
    }
}

/// How much of the balance in a purse's INITIALIZE FOR LOAD is not the holder's own money.
///
/// No source shows whether that balance includes the limit, so it is compared with the funds.
pub(super) fn lent_part(reported: Amount, funds: Option<Funds>) -> Amount {
    let Some(funds) = funds else { return Amount::ZERO };
    let lent = Total::from(Account::Purse.without_flag(reported)) - funds.balance;
    at_least_nothing(lent).min(funds.overdraw_limit.unwrap_or_default())
}

/// A balance for a place that has no sign, such as a reader's display.
pub fn at_least_nothing(balance: Total) -> Amount {
    Amount::from_fen(balance.fen().try_into().unwrap_or(0))
}

/// GET BALANCE's answer as it is, which is also what INITIALIZE gives.
pub(super) fn reported_balance(
    channel: &mut Channel<'_>,
    account: Account,
) -> Result<Amount, Error> {
    let balance = channel.ask(&Instruction::GetBalance(account, BalanceQuery::Available).command());
    balance.map_err(|error| match status_of(&error) {
        Some(Status::CONDITIONS_NOT_SATISFIED | Status::FILE_NOT_FOUND | Status::NOT_SUPPORTED) => {
            Decline::NoApplication.into()
        }
        _ => asks_for_pin(error),
    })
}

fn may_overdraw(name: &[u8], account: Account) -> bool {
    account == Account::Purse && name.starts_with(purse::T_UNION_AID)
}

/// `None` if the card refuses or garbles it.
fn query(channel: &mut Channel<'_>, query: BalanceQuery) -> Result<Option<Amount>, Fault> {
    match channel.ask(&Instruction::GetBalance(Account::Purse, query).command()) {
        Err(Error::Fault(Fault::BadAnswer { .. })) => Ok(None),
        answer => Ok(if_offered(answer)?.map(|amount| Account::Purse.without_flag(amount))),
    }
}
