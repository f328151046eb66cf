//! Recording what merchants have been paid, and confirming a ledger that may lack some of that.

use pboc_core::{Amount, DateTime, Total};
use pboc_proto::TerminalId;
use pboc_proto::issuer::Decline;
use serde::{Deserialize, Serialize};

use super::replacements::{TILLS, release_all_due};
use super::{Office, Once, Work, no_amount, once, task};
use crate::books::{
    Account, Entry, Purpose, booking_time, ensure_confirmed, is_confirmed, payable,
};
use crate::error::{Result, error};
use crate::names;
use crate::store::Tx;

/// Records a payment to a merchant.
#[derive(Clone, Debug, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Payout {
    /// The merchant's id.
    pub merchant: String,
    /// The bank's, for example. A second payout to this merchant with it does nothing.
    pub reference: String,
    /// By default, all that the merchant is owed.
    #[serde(default, rename = "amount_fen")]
    pub amount: Option<Amount>,
}

/// What a [`Payout`] did.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Paid {
    /// The amount recorded.
    #[serde(rename = "paid_fen")]
    pub paid: Amount,
    /// What the merchant is still owed. Below zero, what they have had too much.
    #[serde(rename = "owed_fen")]
    pub owed: Total,
}

/// The operator's word that the payouts which a restored or migrated ledger lacked have been entered.
#[derive(Clone, Copy, Debug, Default, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Confirm {}

/// What a [`Confirm`] found.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Confirmed {
    /// Whether it needed confirming.
    pub was_unconfirmed: bool,
    /// The tills that have not sent all that they hold since the restore.
    pub silent: Vec<TerminalId>,
}

task!(Payout => Once<Paid>, "/v1/office/payouts", Operator);
task!(Confirm => Confirmed, "/v1/office/confirmation", Operator);

impl Payout {
    /// Of all that is owed.
    pub fn new(merchant: &str, reference: &str) -> Self {
        Self { merchant: merchant.into(), reference: reference.into(), amount: None }
    }

    fn amount(&self, tx: &mut Tx<'_>, owed: Total) -> Result<Amount> {
        let Some(amount) = self.amount else {
            ensure_confirmed(tx)?;
            return Ok(payable(owed));
        };
        // A restored ledger may not have the sales that were paid for yet.
        if Total::from(amount) > owed && is_confirmed(tx)? {
            return Err(Decline::OverPayout.into());
        }
        Ok(amount)
    }

    fn record(
        &self,
        tx: &mut Tx<'_>,
        now: DateTime,
        merchant: &str,
        reference: &str,
    ) -> Result<Paid> {
        let sql = "SELECT CAST(COALESCE((SELECT SUM(amount) FROM takings WHERE merchant = ?1), 0)
                          - COALESCE((SELECT SUM(amount) FROM payouts WHERE merchant = ?1), 0) AS BIGINT)";
        let owed: Total = tx.one(sql, &[&merchant])?.unwrap_or_default();
        let amount = self.amount(tx, owed)?;
        if amount > Amount::ZERO {
            let (id, now) = (tx.next_id("payouts")?, booking_time(tx, now)?);
            tx.insert(
                "payouts",
                &[
                    ("id", &id),
                    ("at", &now),
                    ("merchant", &merchant),
                    ("amount", &amount),
                    ("reference", &reference),
                ],
            )?;
            let (from, to) = (Account::PAID_OUT, Account::ISSUER);
            let note = format!("{merchant}: {reference}");
            Entry { purpose: Purpose::Payout, from, to, amount }.post(tx, now, &note)?;
        }
        Ok(Paid { paid: amount, owed: owed - amount })
    }
}

impl Work<Once<Paid>> for Payout {
    fn run(&self, Office { host, .. }: Office<'_>) -> Result<Once<Paid>> {
        let (merchant, now) = (names::id(&self.merchant)?, host.now());
        if self.amount == Some(Amount::ZERO) {
            return Err(no_amount());
        }
        host.store().write(|tx| {
            if !tx.exists("SELECT id FROM merchants WHERE id = ?1", &[&merchant])? {
                return Err(error!(
                    Input,
                    "there is no merchant {merchant}", "没有商户 {merchant}"
                ));
            }
            once(tx, now, &format!("payout {merchant}"), &self.reference, |tx, reference| {
                self.record(tx, now, &merchant, reference)
            })
        })
    }
}

impl Work<Confirmed> for Confirm {
    fn run(&self, Office { host, .. }: Office<'_>) -> Result<Confirmed> {
        host.store().write(|tx| {
            let was_unconfirmed = tx.execute("DELETE FROM unconfirmed", &[])? > 0;
            release_all_due(tx, host.now())?;
            let sql = format!("{TILLS} AND id NOT IN (SELECT terminal FROM check_ins) ORDER BY id");
            Ok(Confirmed { was_unconfirmed, silent: tx.all(&sql, &[])? })
        })
    }
}
