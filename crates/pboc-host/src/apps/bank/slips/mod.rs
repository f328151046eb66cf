//! A POS terminal's transactions in the books. Each is a slip, as the terminal prints one.
//!
//! A purchase or a pre-authorisation starts with the card's cryptogram. Voids, refunds and
//! completions follow up such a slip, and need no card.

mod batches;
mod follow_up;
mod money;
mod review;

pub(super) use batches::{Settlement, Uploaded, batch_to_use, latest_batch};
pub(super) use follow_up::{FollowUp, Quoted};
pub(super) use money::release_expired_holds;
use pboc_core::{Amount, DateTime, Hex};
use pboc_proto::bank::ResponseCode;
use pboc_proto::bank::pos::{Kind, Number, Ticket};
use pboc_proto::{Counter, TerminalId};
pub(super) use review::{audit, settle};

use super::transaction::Transaction;
use crate::books::{Account, TransactionId};
use crate::error::Result;
use crate::register::CardId;
use crate::store::{FromRow, Row, Tx, column};

column!(Kind, Text, |kind| kind.word(), |word| Self::from_word(word));
column!(Number, Integer, |number| number.get().into(), |n| u32::try_from(n).ok()?.try_into().ok());

/// A row of `pos_slips`.
#[derive(Clone)]
pub(crate) struct Slip {
    id: i64,
    at: DateTime,
    terminal: TerminalId,
    /// The terminal's merchant at that time. Empty if it had none.
    merchant: String,
    pub(super) ticket: Ticket,
    kind: Kind,
    card: CardId,
    account: Account,
    amount: Amount,
    atc: Option<Counter>,
    original: Option<i64>,
    /// Field 37.
    pub(super) reference: String,
    /// Field 39.
    pub(super) code: ResponseCode,
    stands: bool,
    held: Amount,
    pub(super) settlement: Option<i64>,
    confirmed: bool,
    /// Of a follow-up's request, by which its repeat is known.
    digest: Option<Vec<u8>>,
}

const SELECT: &str = "SELECT id, at, terminal, merchant, batch, trace, kind, card, account, amount,
    atc, original, reference, code, stands, held, settlement, confirmed, digest FROM pos_slips";

/// A message without a cryptogram names its card by the PAN alone.
const OF_PAN: &str = "card IN (SELECT card FROM bank_cards WHERE pan = ?1)";

impl FromRow for Slip {
    fn from_row(row: &Row<'_>) -> Result<Self> {
        let code = ResponseCode::try_from(row.get::<String>("code")?);
        Ok(Self {
            id: row.get("id")?,
            at: row.get("at")?,
            terminal: row.get("terminal")?,
            merchant: row.get("merchant")?,
            ticket: Ticket { batch: row.get("batch")?, trace: row.get("trace")? },
            kind: row.get("kind")?,
            card: row.get("card")?,
            account: Account::of_holder(row.get("account")?),
            amount: row.get("amount")?,
            atc: row.get("atc")?,
            original: row.get("original")?,
            reference: row.get("reference")?,
            code: code.unwrap_or(super::codes::FAULT),
            stands: row.get("stands")?,
            held: row.get("held")?,
            settlement: row.get("settlement")?,
            confirmed: row.get("confirmed")?,
            digest: row.get("digest")?,
        })
    }
}

/// What a terminal calls a transaction that it asks for.
#[derive(Clone, Copy)]
pub(crate) struct Heading {
    pub(super) terminal: TerminalId,
    pub(super) ticket: Ticket,
    pub(super) kind: Kind,
}

impl Slip {
    /// Writes the slip of an approved cryptogram. A pre-authorisation holds its money here; that
    /// of a sale has moved with its transaction. A repeat gets the slip that it has already.
    pub(super) fn open(
        tx: &mut Tx<'_>,
        now: DateTime,
        heading: Heading,
        transaction: &Transaction,
        account: Account,
    ) -> Result<Self> {
        if let Some(known) = Self::of_cryptogram(tx, transaction.card, transaction.atc)? {
            return Ok(known);
        }
        let mut slip = Self::new(tx, now, heading, transaction.card, account, transaction.amount)?;
        slip.atc = Some(transaction.atc);
        slip.insert(tx)?;
        slip.adjust_hold(tx, now)?;
        Ok(slip)
    }

    fn new(
        tx: &mut Tx<'_>,
        now: DateTime,
        Heading { terminal, ticket, kind }: Heading,
        card: CardId,
        account: Account,
        amount: Amount,
    ) -> Result<Self> {
        let id = tx.next_id("pos_slips")?;
        let merchant = tx.one("SELECT merchant FROM terminals WHERE id = ?1", &[&terminal])?;
        Ok(Self {
            id,
            at: now,
            terminal,
            merchant: merchant.unwrap_or_default(),
            ticket,
            kind,
            card,
            account,
            amount,
            atc: None,
            original: None,
            reference: format!("{}{:08}", month_and_day(now), id % 100_000_000),
            code: ResponseCode::APPROVED,
            stands: true,
            held: Amount::ZERO,
            settlement: None,
            confirmed: false,
            digest: None,
        })
    }

    fn insert(&self, tx: &mut Tx<'_>) -> Result<()> {
        Settlement::close_agreed(tx, self.terminal, Some(self.ticket.batch))?;
        tx.insert(
            "pos_slips",
            &[
                ("id", &self.id),
                ("at", &self.at),
                ("terminal", &self.terminal),
                ("merchant", &self.merchant),
                ("batch", &self.ticket.batch),
                ("trace", &self.ticket.trace),
                ("kind", &self.kind),
                ("card", &self.card),
                ("account", &self.account.id),
                ("amount", &self.amount),
                ("atc", &self.atc),
                ("original", &self.original),
                ("reference", &self.reference),
                ("code", &self.code.to_string()),
                ("stands", &self.stands),
                ("held", &self.held),
                ("confirmed", &self.confirmed),
                ("digest", &self.digest),
            ],
        )
    }

    pub(super) fn of_cryptogram(
        tx: &mut Tx<'_>,
        card: CardId,
        atc: Counter,
    ) -> Result<Option<Self>> {
        tx.one(&format!("{SELECT} WHERE card = ?1 AND atc = ?2"), &[&card, &atc])
    }

    fn find(tx: &mut Tx<'_>, id: i64) -> Result<Option<Self>> {
        tx.one(&format!("{SELECT} WHERE id = ?1"), &[&id])
    }

    fn original(&self, tx: &mut Tx<'_>) -> Result<Option<Self>> {
        self.original.map_or(Ok(None), |id| Self::find(tx, id))
    }

    /// Its voids, refunds and completions that stand.
    fn follow_ups(&self, tx: &mut Tx<'_>) -> Result<Vec<Self>> {
        tx.all(&format!("{SELECT} WHERE original = ?1 AND stands = 1 ORDER BY id"), &[&self.id])
    }

    fn is_voided(&self, tx: &mut Tx<'_>) -> Result<bool> {
        Ok(self.follow_ups(tx)?.iter().any(|slip| is_void(slip.kind)))
    }

    /// Field 38: the end of the reference.
    pub(super) fn authorisation_code(&self) -> String {
        format!("{:06}", self.id % 1_000_000)
    }

    /// The name by which the operator knows it.
    fn name(&self) -> TransactionId {
        TransactionId::Slip(self.id)
    }
}

fn is_void(kind: Kind) -> bool {
    matches!(kind, Kind::Void | Kind::CompletionVoid | Kind::HoldVoid)
}

fn is_completion(kind: Kind) -> bool {
    matches!(kind, Kind::Completion | Kind::CompletionAdvice)
}

/// A date as the messages write it.
pub(super) fn month_and_day(at: DateTime) -> String {
    Hex(&at.0[2..4]).to_string()
}
