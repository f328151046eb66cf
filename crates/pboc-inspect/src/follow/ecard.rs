//! The transactions of E-Card Pass.

use pboc_core::{Amount, join};
use pboc_crypto::{Cipher, Mac};
use pboc_proto::ecard::{
    self, CancelState, Credit, CreditLoad, DebitPurchase, InitializeCancel, InitializeLoad,
    InitializePurchase, Instruction, LoadState, OnlineAnswer, OnlineCommand, PurchaseState,
    WalletId, WalletKey,
};
use pboc_proto::issuer::Master;
use pboc_proto::purse::Proof;
use pboc_proto::{CardRandom, Counter, KeyVersion, Limit, TerminalId, TransactionType};

use super::purse::Terms;
use super::{Follower, Step};
use crate::diagnose::{Claim, Derivation, KeyName, Recipe};
use crate::scheme::transaction_name;

/// What every INITIALIZE asks.
type Request = (WalletId, Amount, TerminalId);
/// What every INITIALIZE answers: the balance, the counter, the key version, the random number and
/// perhaps MAC1.
type State = (Amount, Counter, KeyVersion, CardRandom, Option<Mac>);

impl Follower {
    pub(super) fn follow_ecard(&mut self, instruction: Instruction, step: &Step<'_>) -> Option<()> {
        match instruction {
            Instruction::InitializePurchase => {
                let InitializePurchase { wallet, terms } = step.sent()?;
                let state = step
                    .received()
                    .map(|s: PurchaseState| (s.balance, s.counter, s.key_version, s.random, None));
                self.initialize_wallet(
                    ecard::PURCHASE,
                    (wallet, terms.amount, terms.terminal),
                    state,
                    step,
                )
            }
            Instruction::InitializeCancel => {
                let InitializeCancel { wallet, terms, .. } = step.sent()?;
                let state = step.received().map(|s: CancelState| {
                    (s.balance, s.counter, s.key_version, s.random, Some(s.mac1))
                });
                self.initialize_wallet(
                    ecard::CANCEL,
                    (wallet, terms.amount, terms.terminal),
                    state,
                    step,
                )
            }
            Instruction::InitializeLoad => {
                let InitializeLoad { wallet, amount, terminal, .. } = step.sent()?;
                let state = step.received().map(|s: LoadState| {
                    (s.balance, s.counter, s.key_version, s.random, Some(s.mac1))
                });
                self.initialize_wallet(ecard::LOAD, (wallet, amount, terminal), state, step)
            }
            Instruction::DebitForPurchase => self.debit(step.sent::<DebitPurchase>()?.debit, step),
            Instruction::CreditForLoad => self.approve(step.sent::<CreditLoad>()?.approval, step),
            Instruction::CreditForCancel => self.cancel(step.sent()?, step),
            Instruction::OnlinePurchase => self.on_account(ecard::ONLINE_PURCHASE, step),
            Instruction::OnlineCancel { .. } => self.on_account(ecard::ONLINE_CANCEL, step),
            Instruction::GetTransactionProve(_) => self.prove(step),
            _ => self.follow_secured(step),
        }
    }

    fn wallet_key(
        &self,
        kind: WalletKey,
        wallet: WalletId,
        version: Option<KeyVersion>,
        step: &Step<'_>,
    ) -> KeyName {
        let master = Master::Ecard(wallet.enterprise, kind);
        let mut key = self.key(master, step.session.serial, Cipher::TripleDes, version);
        // The factors hold the version. An online command does not name it, so take the newest.
        let newest = || Some(self.keys.as_ref()?.masters(master, key.cipher).pop()?.0);
        if let Some(serial) = key.serial {
            let version = version.or_else(newest).unwrap_or_default();
            key.factors =
                ecard::factors(serial, wallet.sub_application, version).into_iter().rev().collect();
        }
        key
    }

    fn initialize_wallet(
        &mut self,
        kind: TransactionType,
        (wallet, amount, terminal): Request,
        state: Option<State>,
        step: &Step<'_>,
    ) -> Option<()> {
        self.begin(step, kind, transaction_name(kind), Some(amount));
        let (balance, counter, version, random, mac1) = state?;
        let usage = match kind {
            ecard::LOAD => WalletKey::Load,
            ecard::CANCEL => WalletKey::Cancel,
            _ => WalletKey::Purchase,
        };
        let [key, tac_key] =
            [usage, WalletKey::Tac].map(|key| self.wallet_key(key, wallet, Some(version), step));
        let (limit, has_long_session_key) = (Limit::ZERO, kind == ecard::LOAD);
        let terms = Terms {
            kind,
            amount,
            terminal,
            balance,
            limit,
            counter,
            random,
            key,
            tac_key,
            has_long_session_key,
        };
        self.settle(terms, mac1)
    }

    fn cancel(
        &mut self,
        Credit { at, terminal_counter, mac2, .. }: Credit,
        step: &Step<'_>,
    ) -> Option<()> {
        let terms = self.second_step("MAC2", mac2, at, step)?;
        self.check(&terms.host_mac2(at, mac2));
        let found = step.received().map(|tac| Proof { mac: tac, tac });
        self.complete(vec![terms.offline_tac(terminal_counter, at)], found, step)
    }

    fn on_account(&mut self, kind: TransactionType, step: &Step<'_>) -> Option<()> {
        let OnlineCommand { wallet, at, amount, terminal, platform_random, mac1, .. } =
            step.sent()?;
        // The one command is the whole transaction, so a refusal must wait for its MAC1's check.
        self.begin(&Step { answer: None, ..*step }, kind, transaction_name(kind), Some(amount));
        self.note(|open| open.at = Some(at));
        let Some([a, b, c, d, ..]) = step.session.challenge.map(|challenge| challenge.bytes())
        else {
            self.cannot_check("MAC1", &mac1.0, "GET CHALLENGE");
            return self.complete(Vec::new(), None, step);
        };
        let ([e, f, g, h], input) = (platform_random.0, join!(amount, kind, terminal, at));
        let session = Derivation::Session([a, b, c, d, e, f, g, h]);
        let [key, tac_key] =
            [WalletKey::Online, WalletKey::Tac].map(|key| self.wallet_key(key, wallet, None, step));
        self.check(&Claim::new(
            "MAC1",
            &mac1.0,
            &key,
            Recipe::new(session, input.clone()).with_type_at(4),
        ));
        let proofs = vec![
            Claim::new("MAC2", &[], &key, Recipe::new(session, join!(amount))),
            Claim::new("TAC", &[], &tac_key, Recipe::new(Derivation::Fold, input).with_type_at(4)),
        ];
        self.complete(
            proofs,
            step.received().map(|OnlineAnswer { mac2, tac }| Proof { mac: mac2, tac }),
            step,
        )
    }
}
