//! Which command a header is, in the selected application, and what its data looks like.

use pboc_core::wire::{Part, Wire};
use pboc_core::{Command, Lang, say};
use pboc_proto::purse::Transaction;
use pboc_proto::{Counter, bank, base, ecard, fmcos, psam, purse};

use super::layouts::{Layout, untyped};
use crate::exchange::Name;
use crate::{Party, Scheme};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Instruction {
    Base(base::Instruction),
    Purse(purse::Instruction),
    Psam(psam::Instruction),
    Ecard(ecard::Instruction),
    Fmcos(fmcos::Instruction),
    Bank(bank::Instruction),
    Iterm(pboc_iterm::Instruction),
    /// Known by its name alone.
    Named(Name),
}

/// What a data field holds.
#[derive(Clone, Copy)]
pub(super) enum Shape {
    Fixed(Layout),
    /// One field, of any length.
    One(Part),
    Tlv,
}

const DATA: Shape = one("data");
const TAC: Shape = one("tac");
const BALANCE: Shape = one("balance");

const fn one(id: &'static str) -> Shape {
    Shape::One(untyped(id))
}

const fn of<T: Wire>() -> Shape {
    Shape::Fixed(T::PARTS)
}

/// Commands that we do not implement, or that came under a header that their standard lacks.
const OTHERS: &[(&[u8], Name)] = &[
    (&[0xE0, 0x7A, 0x08], ("INITIALIZE FOR GREY LOCK", "灰锁初始化")),
    (&[0xE0, 0x7A, 0x09], ("INITIALIZE FOR GREY UNLOCK", "联机解扣初始化")),
    (&[0xE0, 0x7C], ("GREY LOCK", "灰锁")),
    (&[0xE0, 0x7E, 0x08], ("DEBIT FOR UNLOCK", "解扣")),
    (&[0xE0, 0x7E, 0x09], ("GREY UNLOCK", "联机解扣")),
    (&[0xE0, 0xCA], ("GET LOCK PROOF", "取灰锁状态")),
    (&[0xFF, 0xCA], ("GET UID", "取卡片 UID")),
    (&[0x00, 0xA4], ("SELECT", "选择文件")),
    (&[0x00, 0xCA], ("GET DATA", "取数据")),
    (&[0x80, 0x50], ("INITIALIZE", "交易初始化")),
    (&[0x80, 0xAE], ("GENERATE AC", "生成应用密文")),
    (&[0x80, 0xD4], ("WRITE KEY", "写密钥")),
    (&[0x80, 0xE2], ("STORE DATA", "存储数据")),
    (&[0x80, 0xFA], ("DES CRYPT", "通用加密计算")),
];

impl Instruction {
    /// The selected application has the first claim to a header. A log may begin after its
    /// SELECT, so any other application that knows the header comes next.
    pub(super) fn identify(command: &Command, party: Party, scheme: Scheme) -> Self {
        let header = command.header();
        if pboc_iterm::Instruction::is_terminal_class(command.cla) {
            return pboc_iterm::Instruction::parse(header)
                .map_or(Self::Named(OTHER.0), Self::Iterm);
        }
        let as_ecard = || {
            let parsed = ecard::Instruction::parse(header, ecard::Instruction::ONLINE_CANCEL_INS);
            parsed.ok()?.map(Self::Ecard)
        };
        let as_bank = || bank::Instruction::parse(header).ok()?.map(Self::Bank);
        let as_psam = || psam::Instruction::parse(header).ok()?.map(Self::Psam);
        let selected = match scheme {
            _ if party == Party::Psam => as_psam(),
            Scheme::Ecard => as_ecard(),
            Scheme::Unknown if command.ins == 0x52 && command.data.len() == 7 => as_ecard(),
            Scheme::Bank if command.ins != 0xB2 => as_bank(),
            _ => None,
        };
        let other = || OTHERS.iter().find(|row| header.starts_with(row.0)).map(|row| row.1);
        selected
            .or_else(|| base::Instruction::parse(header).ok()?.map(Self::Base))
            .or_else(|| purse::Instruction::parse(header).ok()?.map(Self::Purse))
            .or_else(as_psam)
            .or_else(|| fmcos::Instruction::parse(header).ok()?.map(Self::Fmcos))
            .or_else(as_bank)
            .or_else(as_ecard)
            .unwrap_or_else(|| Self::Named(other().unwrap_or(OTHER.0)))
    }

    /// The command that brings the rest of this one's answer, after 61xx.
    pub(super) fn fetched_by(self) -> Self {
        match self {
            Self::Iterm(_) => Self::Iterm(pboc_iterm::Instruction::GetCertResponse),
            _ => Self::Base(base::Instruction::GetResponse),
        }
    }

    /// The name, the command's data and the answer's.
    pub(super) fn describe(self, header: [u8; 4]) -> (Name, Shape, Shape) {
        match self {
            Self::Base(instruction) => of_base(instruction),
            Self::Purse(instruction) => of_purse(instruction),
            Self::Psam(instruction) => of_psam(instruction),
            Self::Ecard(instruction) => of_ecard(instruction),
            Self::Fmcos(instruction) => (of_fmcos(instruction), DATA, DATA),
            Self::Bank(instruction) => (of_bank(instruction, header), DATA, Shape::Tlv),
            Self::Iterm(instruction) => ((instruction.name(), "互联网终端命令"), DATA, DATA),
            Self::Named(name) => (name, DATA, DATA),
        }
    }
}

/// The standards name commands in English, so Chinese keeps that name beside its own.
pub(super) fn full_name((en, zh): Name, lang: Lang) -> String {
    say!(lang, "{en}", "{en}（{zh}）")
}

pub(super) fn script_name(header: [u8; 4], lang: Lang) -> String {
    full_name(of_bank(bank::Instruction::Script, header), lang)
}

const OTHER: (Name, Shape, Shape) = (("UNKNOWN COMMAND", "未知命令"), DATA, DATA);

fn of_base(instruction: base::Instruction) -> (Name, Shape, Shape) {
    use base::Instruction::*;
    let (plain, cryptogram) = (|en, zh| ((en, zh), DATA, DATA), one("cryptogram"));
    match instruction {
        ApplicationBlock { .. } => plain("APPLICATION BLOCK", "应用锁定"),
        ApplicationUnblock => plain("APPLICATION UNBLOCK", "应用解锁"),
        CardBlock => plain("CARD BLOCK", "卡片锁定"),
        ExternalAuthenticate(_) => (("EXTERNAL AUTHENTICATE", "外部认证"), cryptogram, DATA),
        GetChallenge => (("GET CHALLENGE", "取随机数"), DATA, one("random")),
        GetResponse => plain("GET RESPONSE", "取响应"),
        InternalAuthenticate(..) => (("INTERNAL AUTHENTICATE", "内部认证"), DATA, cryptogram),
        PinUnblock => plain("PIN UNBLOCK", "PIN 解锁"),
        ReadBinary(_) => plain("READ BINARY", "读二进制文件"),
        ReadRecord(..) => plain("READ RECORD", "读记录"),
        Select(_) => (("SELECT", "选择文件"), one("file"), Shape::Tlv),
        UpdateBinary(_) => plain("UPDATE BINARY", "写二进制文件"),
        UpdateRecord(..) => plain("UPDATE RECORD", "写记录"),
        Verify(_) => plain("VERIFY", "校验 PIN"),
        _ => OTHER,
    }
}

fn of_initialize(kind: Transaction) -> (Name, Shape, Shape) {
    use purse::{Initialize, InitializeUpdate, OfflineState, OnlineState, UpdateState};
    let name = match kind {
        Transaction::Load(_) => ("INITIALIZE FOR LOAD", "圈存初始化"),
        Transaction::Unload => ("INITIALIZE FOR UNLOAD", "圈提初始化"),
        Transaction::Withdraw => ("INITIALIZE FOR CASH WITHDRAW", "取现初始化"),
        Transaction::Composite => ("INITIALIZE FOR CAPP PURCHASE", "复合消费初始化"),
        Transaction::UpdateLimit => {
            let name = ("INITIALIZE FOR UPDATE", "修改透支限额初始化");
            return (name, of::<InitializeUpdate>(), of::<UpdateState>());
        }
        _ => ("INITIALIZE FOR PURCHASE", "消费初始化"),
    };
    let state = if kind.is_online() { of::<OnlineState>() } else { of::<OfflineState>() };
    (name, of::<Initialize>(), state)
}

fn of_purse(instruction: purse::Instruction) -> (Name, Shape, Shape) {
    use purse::Instruction::*;
    use purse::{Approval, Debit, DebitAnswer, LimitApproval, Proof};
    match instruction {
        Initialize(kind) => of_initialize(kind),
        CreditForLoad => (("CREDIT FOR LOAD", "圈存"), of::<Approval>(), TAC),
        DebitForPurchase => (("DEBIT FOR PURCHASE", "消费"), of::<Debit>(), of::<DebitAnswer>()),
        DebitForUnload => (("DEBIT FOR UNLOAD", "圈提"), of::<Approval>(), one("mac3")),
        UpdateOverdrawLimit => {
            (("UPDATE OVERDRAW LIMIT", "修改透支限额"), of::<LimitApproval>(), TAC)
        }
        GetBalance(..) => (("GET BALANCE", "读余额"), DATA, BALANCE),
        GetTransactionProve(_) => (
            ("GET TRANSACTION PROVE", "取交易认证"),
            Shape::One(Part::of::<Counter>("counter")),
            of::<Proof>(),
        ),
        ChangePin => (("CHANGE PIN", "修改 PIN"), DATA, DATA),
        ReloadPin => (("RELOAD PIN", "重装 PIN"), DATA, DATA),
        CacheRecord(..) => (("UPDATE CAPP DATA CACHE", "更新复合应用数据缓存"), DATA, DATA),
        _ => OTHER,
    }
}

fn of_psam(instruction: psam::Instruction) -> (Name, Shape, Shape) {
    use psam::Instruction::*;
    match instruction {
        InitPurchase => {
            let name = ("INIT_SAM_FOR_PURCHASE", "计算 MAC1");
            (name, of::<psam::InitPurchase>(), of::<psam::PurchaseMac1>())
        }
        CreditPurchase => (("CREDIT_SAM_FOR_PURCHASE", "校验 MAC2"), one("mac2"), DATA),
        AuthoriseCancel => {
            let name = ("AUTHORISE CANCEL", "撤销授权");
            (name, of::<psam::AuthoriseCancel>(), of::<psam::CancelMac2>())
        }
        InitCrypt(..) => (("INIT_FOR_DESCRYPT", "通用加密计算初始化"), one("factor"), DATA),
        InitSession(..) => (("INIT_FOR_SESSION_KEY", "过程密钥初始化"), DATA, DATA),
        Crypt(_) => (("DES CRYPT", "通用加密计算"), DATA, one("cryptogram")),
        WriteKey => (("WRITE KEY", "写密钥"), DATA, DATA),
        _ => OTHER,
    }
}

fn of_ecard(instruction: ecard::Instruction) -> (Name, Shape, Shape) {
    use ecard::Instruction as I;
    use ecard::*;
    let (wallet, online) =
        (of::<WalletId>(), |name| (name, of::<OnlineCommand>(), of::<OnlineAnswer>()));
    match instruction {
        I::InitializePurchase => (
            ("INITIALIZE FOR PURCHASE", "消费初始化"),
            of::<InitializePurchase>(),
            of::<PurchaseState>(),
        ),
        I::DebitForPurchase => {
            (("DEBIT FOR PURCHASE", "消费"), of::<DebitPurchase>(), of::<purse::DebitAnswer>())
        }
        I::InitializeCancel => {
            (("INITIALIZE FOR CANCEL", "撤销初始化"), of::<InitializeCancel>(), of::<CancelState>())
        }
        I::CreditForCancel => (("CREDIT FOR CANCEL", "消费撤销"), of::<Credit>(), TAC),
        I::OnlinePurchase => online(("ONLINE PURCHASE", "联机消费")),
        I::OnlineCancel { .. } => online(("ONLINE CANCEL", "联机撤销")),
        I::InitializeLoad => {
            (("INITIALIZE FOR LOAD", "充值初始化"), of::<InitializeLoad>(), of::<LoadState>())
        }
        I::CreditForLoad => (("CREDIT FOR LOAD", "充值"), of::<CreditLoad>(), TAC),
        I::GetTransactionProve(_) => {
            (("GET TRANSACTION PROVE", "取交易认证"), of::<ProofQuery>(), of::<purse::Proof>())
        }
        I::GetBalance => (("GET BALANCE", "读余额"), wallet, BALANCE),
        I::FindWallet => (("FIND SUB-APPLICATION", "查找子应用"), wallet, DATA),
        I::ReadWallet => (("READ SUB-APPLICATION", "读子应用"), wallet, of::<WalletRecord>()),
        I::UpdateWallet => (("UPDATE SUB-APPLICATION", "更新子应用"), DATA, DATA),
        I::CreateWallet => (("CREATE SUB-APPLICATION", "创建子应用"), DATA, DATA),
        I::WriteKey => (("WRITE KEY", "写密钥"), DATA, DATA),
        _ => OTHER,
    }
}

fn of_fmcos(instruction: fmcos::Instruction) -> Name {
    use fmcos::Instruction::*;
    match instruction {
        EraseDf => ("ERASE DF", "擦除目录"),
        CreateFile(_) => ("CREATE FILE", "建立文件"),
        AddKey(_) | ChangeKey(..) => ("WRITE KEY", "写密钥"),
        AppendRecord(_) => ("APPEND RECORD", "添加记录"),
        _ => OTHER.0,
    }
}

fn of_bank(instruction: bank::Instruction, header: [u8; 4]) -> Name {
    use bank::Instruction::*;
    match (instruction, header[1]) {
        (GetProcessingOptions, _) => ("GET PROCESSING OPTIONS", "获取处理选项"),
        (GetData(_), _) => ("GET DATA", "取数据"),
        (GenerateAc(_) | GenerateSignedAc(_), _) => ("GENERATE AC", "生成应用密文"),
        (GetTransactionProve, _) => ("GET TRANSACTION PROVE", "取交易认证"),
        (StoreData(_), _) => ("STORE DATA", "存储数据"),
        (Verify, _) => ("VERIFY", "校验 PIN"),
        (Script, 0xDA) => ("PUT DATA", "设置数据"),
        (Script, 0x24) => ("PIN CHANGE/UNBLOCK", "PIN 修改或解锁"),
        _ => base::Instruction::parse(header).ok().flatten().map_or(OTHER, of_base).0,
    }
}
