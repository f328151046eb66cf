//! The audit, the operator's decisions and statements, to which every application contributes.

use crate::apps::purse;
use crate::office;
use pboc_proto::Serial;

use super::APPLICATIONS;
use crate::books::{Audit, Auditor, Decision, Reject, StatementLine, TransactionId, close_reject};
use crate::error::{Result, error};
use crate::names;
use crate::register::{CardId, RegisteredWallet};
use crate::scheme::Host;
use crate::store::Tx;

impl Host {
    /// Recomputes every balance from the entries, and lists what is open. Payments go on meanwhile.
    pub fn audit(&self) -> Result<Audit> {
        self.store().read(|tx| Auditor::default().run(tx, APPLICATIONS))
    }

    /// Closes an exception or a reject, and keeps the decision with its note. Evidence from the card that comes
    /// later overrules it.
    pub fn resolve(&self, id: &str, decision: Decision, note: &str) -> Result<()> {
        let (id, note, now) = (names::text(id)?, names::text(note)?, self.now());
        let record = |tx: &mut Tx<'_>| decision.record(tx, now, &id, &note);
        if let Some(transaction) = TransactionId::parse(&id) {
            let is_settled = self.store().write(|tx| {
                for application in APPLICATIONS {
                    if (application.settle)(tx, now, transaction, decision)? {
                        return record(tx).map(|()| true);
                    }
                }
                Ok(false)
            })?;
            if is_settled {
                return Ok(());
            }
        }
        let reject = self.store().read(|tx| Reject::find_open(tx, &id))?;
        let audit = || self.store().read(|tx| Auditor::looking_for(&id).run(tx, APPLICATIONS));
        if reject.is_none() && audit()?.exceptions.is_empty() {
            return Err(error!(Input, "no exception {id} is open", "没有未结的异常 {id}"));
        }
        if decision != Decision::Dismiss {
            return Err(error!(
                Input,
                "{id} is no transaction, and can only be dismissed", "{id} 不是交易，只能忽略"
            ));
        }
        self.store().write(|tx| {
            if let Some(digest) = &reject {
                close_reject(tx, now, digest)?;
            }
            record(tx)
        })
    }

    /// Books a purchase that is in doubt, and refunds it whole: its card has paid twice. The money
    /// waits for the card.
    pub fn refund_doubt(&self, id: &str, note: &str) -> Result<()> {
        let (id, note, now) = (names::text(id)?, names::text(note)?, self.now());
        let no_purchase = || error!(Input, "{id} is no purchase in doubt", "{id} 不是存疑的消费");
        let Some(doubt @ TransactionId::Purchase(number)) = TransactionId::parse(&id) else {
            return Err(no_purchase());
        };
        self.store().write(|tx| {
            if !(purse::APPLICATION.settle)(tx, now, doubt, Decision::Done)? {
                return Err(no_purchase());
            }
            office::refund_doubt(tx, now, number)?;
            Decision::Done.record(tx, now, &id, &note)
        })
    }

    /// Every entry of each of a card's shadow balances and wallets, and of what waits for them. Each
    /// book's are oldest first.
    pub fn card_statement(&self, serial: Serial) -> Result<Vec<StatementLine>> {
        self.store().read(|tx| {
            let card = CardId::named(tx, serial)?;
            let (mut lines, serial) = (statement_of(tx, card)?, card.serial(tx)?);
            for RegisteredWallet { id, wallet, .. } in RegisteredWallet::of_card(tx, serial)? {
                for mut line in statement_of(tx, id.counting(wallet.unit))? {
                    line.wallet = Some(wallet.id);
                    lines.push(line);
                }
            }
            Ok(lines)
        })
    }
}

fn statement_of(tx: &mut Tx<'_>, card: CardId) -> Result<Vec<StatementLine>> {
    let mut lines = Vec::new();
    for account in card.stated_accounts(tx)? {
        let mut entries = account.entries(tx)?;
        for application in APPLICATIONS {
            entries.extend((application.entries)(tx, account)?);
        }
        entries.sort_by_key(|entry| entry.at);
        lines.extend(account.statement(entries));
    }
    Ok(lines)
}
