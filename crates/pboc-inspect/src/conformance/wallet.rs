//! Purchases, from the purse (JR/T 0025.1, Table A.1) and from a wallet of E-Card Pass (5.2).

use pboc_core::{Amount, Command, Status};
use pboc_crypto::{Cipher, Key, Mac};
use pboc_proto::ecard::{self, EnterpriseId, SubApplication, WalletId, WalletKey};
use pboc_proto::issuer::{Master, PurseKey};
use pboc_proto::purse::{
    self, Account, BalanceQuery, Debit, DebitAnswer, Initialize, OfflineState, Purchase,
    Transaction,
};
use pboc_proto::{Counter, KeyIndex, KeyVersion, TerminalCounter, TerminalId};

use super::Scope::{Ecard, Purse};
use super::probe::{Probe, Stop};
use super::{Risk, Rule};
use crate::Scheme;
use crate::exchange::Name;

/// So that the card's log shows where a test's purchase came from.
const TERMINAL: TerminalId = TerminalId([0x99; 6]);
const ONE: Amount = Amount::from_fen(1);
const PURCHASE: Transaction = Transaction::Purchase(Account::Purse);

const STATE: Name =
    ("INITIALIZE gives the balance, and moves nothing", "初始化返回余额且不改变卡片");
const KEY_INDEX: Name = ("INITIALIZE with an unknown key index", "初始化的密钥索引不存在");
const FUNDS: Name = ("INITIALIZE for more than the balance", "初始化的金额超过余额");
const ORDER: Name = ("DEBIT without INITIALIZE", "未初始化即扣款");
const WRONG_MAC: Name = ("DEBIT with a wrong MAC1 takes nothing", "MAC1 错误时不扣款");
const PAYMENT: Name =
    ("a purchase is proved, and is taken once", "消费的 MAC2 和 TAC 正确且只扣一次");

pub(super) const RULES: &[Rule] = &[
    Rule::new(Purse, "A.1", STATE, initialize_moves_nothing),
    Rule::new(Purse, "A.1", KEY_INDEX, unknown_key_index),
    Rule::new(Purse, "A.1", FUNDS, insufficient_funds),
    Rule::new(Purse, "A.1", ORDER, debit_out_of_order),
    Rule::new(Purse, "A.1", WRONG_MAC, wrong_mac).risking(Risk::Tries),
    Rule::new(Purse, "A.1", PAYMENT, pay).risking(Risk::Spend),
    Rule::new(Ecard, "5.2.2.4", STATE, initialize_moves_nothing),
    Rule::new(Ecard, "5.2.2.5", KEY_INDEX, unknown_key_index),
    Rule::new(Ecard, "5.2.2.5", FUNDS, insufficient_funds),
    Rule::new(Ecard, "5.2.2.5", ("an unknown enterprise", "企业 ID 不存在"), |probe| {
        let wallet =
            wallet(probe)?.map(|id| WalletId { enterprise: EnterpriseId([0xFE; 6]), ..id });
        probe.refuses(&initialize(wallet, ecard::KEY_INDEX, ONE), &[Status::WRONG_ENTERPRISE])
    }),
    Rule::new(Ecard, "5.2.2.5", ("an unknown sub-application", "子应用不存在"), |probe| {
        let wallet =
            wallet(probe)?.map(|id| WalletId { sub_application: SubApplication(0xFE), ..id });
        probe.refuses(&initialize(wallet, ecard::KEY_INDEX, ONE), &[Status::WRONG_SUB_APPLICATION])
    }),
    Rule::new(Ecard, "5.2.3.5", ORDER, debit_out_of_order),
    Rule::new(Ecard, "5.2.3.5", WRONG_MAC, wrong_mac).risking(Risk::Tries),
    Rule::new(Ecard, "5.2.3.4", PAYMENT, pay).risking(Risk::Spend),
    Rule::new(Ecard, "5.2.4.5", ("a cancel of no purchase", "撤销不存在的消费"), cancel_of_nothing),
    Rule::new(
        Ecard,
        "5.2.5.5",
        ("CREDIT without INITIALIZE", "未初始化即撤销"),
        credit_out_of_order,
    ),
];

/// The fullest open wallet of E-Card Pass, or `None` for the purse.
fn wallet(probe: &Probe<'_>) -> Result<Option<WalletId>, Stop> {
    if probe.found.application.scheme != Scheme::Ecard {
        return probe
            .needs(probe.found.application.balance, ("the card has no purse", "卡片没有电子钱包"))
            .map(|_| None);
    }
    let open = probe.found.application.wallets.iter().filter(|wallet| !wallet.locked);
    let fullest = probe
        .needs(open.max_by_key(|wallet| wallet.balance), ("no wallet was found", "未找到钱包"))?;
    Ok(Some(WalletId { enterprise: fullest.enterprise, sub_application: fullest.sub_application }))
}

fn initialize(wallet: Option<WalletId>, key_index: KeyIndex, amount: Amount) -> Command {
    let terms = Initialize { key_index, amount, terminal: TERMINAL };
    match wallet {
        Some(wallet) => ecard::Instruction::InitializePurchase
            .with(&ecard::InitializePurchase { wallet, terms }),
        None => purse::Instruction::Initialize(PURCHASE).with(&terms),
    }
}

/// A purse or a wallet, with a key index that it knows.
#[derive(Clone, Copy)]
struct Payer {
    wallet: Option<WalletId>,
    key_index: KeyIndex,
}

impl Payer {
    fn find(probe: &mut Probe<'_>) -> Result<Self, Stop> {
        let wallet = wallet(probe)?;
        let indexes = match (&probe.found.card_type, wallet) {
            (_, Some(_)) => vec![ecard::KEY_INDEX],
            (Some(card_type), None) => vec![card_type.key_index(PurseKey::Purchase)],
            (None, None) => [1, 0, 2].map(KeyIndex).into(),
        };
        for key_index in indexes {
            if probe.send(&initialize(wallet, key_index, Amount::ZERO))?.status
                != Status::UNKNOWN_KEY_INDEX
            {
                return Ok(Self { wallet, key_index });
            }
        }
        if probe.found.card_type.is_some() {
            return Err(probe.failure((
                "the card has no purchase key at its type's index",
                "卡类型所给的索引下没有消费密钥",
            )));
        }
        probe.needs(None, ("no purchase key has index 00 to 02", "索引 00 至 02 下没有消费密钥"))
    }

    fn initialize(self, probe: &mut Probe<'_>, amount: Amount) -> Result<OfflineState, Stop> {
        let command = initialize(self.wallet, self.key_index, amount);
        if self.wallet.is_none() {
            return probe.ask(&command);
        }
        let ecard::PurchaseState {
            balance, counter, limit, key_version, algorithm, random, ..
        } = probe.ask(&command)?;
        Ok(OfflineState { balance, counter, limit, key_version, algorithm, random })
    }

    /// The balance and the counter.
    fn state(self, probe: &mut Probe<'_>) -> Result<(Amount, Counter), Stop> {
        self.initialize(probe, Amount::ZERO).map(|state| (state.balance, state.counter))
    }

    fn keys(self, probe: &mut Probe<'_>, state: &OfflineState) -> Result<(Key, Key), Stop> {
        let (cipher, version) = (state.algorithm.cipher(), state.key_version);
        let Some(WalletId { enterprise, sub_application }) = self.wallet else {
            let purchase = probe.purse_key(PurseKey::Purchase, cipher, version)?;
            let tac = probe.purse_key(PurseKey::Tac, purchase.cipher(), version)?;
            return Ok((purchase, tac));
        };
        let [of_card, of_wallet] = ecard::factors(probe.serial()?, sub_application, version);
        let key = |kind| {
            let master = Master::Ecard(enterprise, kind);
            match probe.given_key(master, cipher) {
                Some(given) => Ok(given),
                None => probe.derived_key(master, cipher, version, &[of_wallet, of_card]),
            }
        };
        Ok((key(WalletKey::Purchase)?, key(WalletKey::Tac)?))
    }
}

/// The cipher and the version of the card's maintenance key, from this master.
/// No command tells them, and a
/// guess costs tries, so they are taken from a purchase of nothing.
pub(super) fn issued_under(
    probe: &mut Probe<'_>,
    master: Master,
) -> Result<(Cipher, KeyVersion), Stop> {
    let payer = Payer::find(probe)?;
    let state = payer.initialize(probe, Amount::ZERO)?;
    let (cipher, keys) = (state.algorithm.cipher(), &probe.suite.keys);
    let is_given = keys.named(Master::Purse(PurseKey::Maintenance)).is_some();
    let Some(wallet) = payer.wallet.filter(|_| !is_given) else {
        return Ok((cipher, state.key_version));
    };
    // A wallet's keys are its enterprise's, and speak for the card's only if both rotate together.
    let versions = |master| Vec::from_iter(keys.masters(master, cipher).iter().map(|row| row.0));
    match versions(master)[..] {
        [] => Ok((cipher, state.key_version)),
        [only] => Ok((cipher, only)),
        ref several => probe.needs(
            (several == versions(Master::Ecard(wallet.enterprise, WalletKey::Purchase)))
                .then_some((cipher, state.key_version)),
            (
                "the card does not say which version of the key it has: give the card's own key",
                "卡片未表明密钥版本：请给出该卡自己的密钥",
            ),
        ),
    }
}

fn debit(probe: &Probe<'_>, wallet: Option<WalletId>, mac1: Mac) -> Command {
    let debit = Debit { terminal_counter: TerminalCounter(1), at: probe.suite.now, mac1 };
    match wallet {
        Some(wallet) => {
            ecard::Instruction::DebitForPurchase.with(&ecard::DebitPurchase { wallet, debit })
        }
        None => purse::Instruction::DebitForPurchase.with(&debit),
    }
}

fn initialize_moves_nothing(probe: &mut Probe<'_>) -> Result<(), Stop> {
    let payer = Payer::find(probe)?;
    let get_balance = match payer.wallet {
        Some(wallet) => ecard::Instruction::GetBalance.with(&wallet),
        None => purse::Instruction::GetBalance(Account::Purse, BalanceQuery::Available).command(),
    };
    // E-Card Pass's standard has no GET BALANCE, so a card may lack it.
    let is_lacking = payer.wallet.is_some() && probe.send(&get_balance)?.status != Status::OK;
    let balance: Option<Amount> = if is_lacking { None } else { Some(probe.ask(&get_balance)?) };
    let (first, second) =
        (payer.initialize(probe, Amount::ZERO)?, payer.initialize(probe, Amount::ZERO)?);
    probe.require(
        balance.is_none_or(|balance| first.balance == balance),
        ("its balance is not GET BALANCE's", "其余额与 GET BALANCE 不符"),
    )?;
    probe.require(first.counter == second.counter, ("the counter moved", "交易序号发生了变化"))?;
    probe.require(
        first.random != second.random,
        ("the same random number came twice", "两次随机数相同"),
    )
}

fn unknown_key_index(probe: &mut Probe<'_>) -> Result<(), Stop> {
    probe.refuses(
        &initialize(wallet(probe)?, KeyIndex(0xEE), Amount::ZERO),
        &[Status::UNKNOWN_KEY_INDEX],
    )
}

fn insufficient_funds(probe: &mut Probe<'_>) -> Result<(), Stop> {
    let Payer { wallet, key_index } = Payer::find(probe)?;
    // Table A.1 has both.
    let either = [Status::INSUFFICIENT_FUNDS, Status::INSUFFICIENT_FUNDS_AT_DEBIT];
    let command = initialize(wallet, key_index, Amount::from_fen(0x7FFF_FFFF));
    probe.refuses(&command, if wallet.is_some() { &either[..1] } else { &either })
}

fn debit_out_of_order(probe: &mut Probe<'_>) -> Result<(), Stop> {
    probe.refuses(&debit(probe, wallet(probe)?, Mac::default()), &[Status::WRONG_STATE])
}

fn wrong_mac(probe: &mut Probe<'_>) -> Result<(), Stop> {
    let payer = Payer::find(probe)?;
    // For nothing, so that a card that takes any MAC loses no money.
    let before = payer.state(probe)?;
    probe.refuses(&debit(probe, payer.wallet, Mac::default()), &[Status::WRONG_MAC])?;
    let after = payer.state(probe)?;
    probe.require(after == before, ("the balance or the counter moved", "余额或交易序号发生了变化"))
}

fn pay(probe: &mut Probe<'_>) -> Result<(), Stop> {
    let payer = Payer::find(probe)?;
    let before = payer.initialize(probe, Amount::ZERO)?;
    let is_empty = payer.wallet.is_none() && Account::Purse.without_flag(before.balance) < ONE;
    let left = if is_empty { None } else { before.balance.checked_sub(ONE) };
    let left = probe.needs(left, ("the balance is nothing", "余额为零"))?;
    let (key, tac_key) = payer.keys(probe, &before)?;
    let OfflineState { counter, random, .. } = payer.initialize(probe, ONE)?;
    let (kind, terminal_counter, at) = (PURCHASE.code(), TerminalCounter(1), probe.suite.now);
    let terms =
        Purchase { kind, amount: ONE, terminal: TERMINAL, terminal_counter, at, counter, random };
    let session = terms.session_key(&key);
    let command = debit(probe, payer.wallet, terms.mac1(&session));
    let DebitAnswer { tac, mac2 } = probe.ask(&command)?;
    probe.require(mac2 == terms.mac2(&session), ("MAC2 is wrong", "MAC2 错误"))?;
    probe.require(tac == terms.tac(&tac_key), ("the TAC is wrong", "TAC 错误"))?;
    probe.refuses(&command, &[Status::WRONG_STATE])?;
    let (balance, next) = payer.state(probe)?;
    probe.require(
        balance == left,
        ("the balance did not fall by the amount", "余额的减少与金额不符"),
    )?;
    probe.require(
        Some(next) == counter.next(),
        ("the counter did not move by one", "交易序号未加一"),
    )
}

fn cancel_of_nothing(probe: &mut Probe<'_>) -> Result<(), Stop> {
    let Some(wallet) = wallet(probe)? else { return Ok(()) };
    let terms = Initialize { key_index: ecard::KEY_INDEX, amount: ONE, terminal: TERMINAL };
    let data = ecard::InitializeCancel { wallet, purchase: Counter(0xFFFE), terms };
    probe.refuses(&ecard::Instruction::InitializeCancel.with(&data), &[Status::NOTHING_TO_CANCEL])
}

fn credit_out_of_order(probe: &mut Probe<'_>) -> Result<(), Stop> {
    let Some(wallet) = wallet(probe)? else { return Ok(()) };
    let data = ecard::Credit {
        wallet,
        at: probe.suite.now,
        terminal_counter: TerminalCounter(1),
        mac2: Mac::default(),
    };
    probe.refuses(&ecard::Instruction::CreditForCancel.with(&data), &[Status::WRONG_STATE])
}
