//! A bank card's cryptograms.

use clap::{Args, Subcommand};
use pboc_core::tlv::TlvError;
use pboc_core::{Command, Explain, bcd};
use pboc_crypto::{Cipher, Key};
use pboc_proto::Counter;
use pboc_proto::bank::{
    CardNumber, Cryptogram, Iad, Missing, Objects, Pan, ResponseCode, ScriptKeys, SessionKey,
    card_key, cryptogram_input, tags,
};

use super::Steps;
use crate::args::{Bytes, secret, typed};
use crate::context::{lang, tr};
use crate::report::{Exit, Failure, Result, warn};

#[derive(Subcommand)]
pub(super) enum Operation {
    /// A bank card's ARQC, TC or AAC, under the issuer's AC key
    Arqc {
        #[command(flatten)]
        card: Card,
        /// Tag 9F10 in it gives the cryptogram's version and the cipher
        #[arg(long, value_name = "HEX", value_parser = typed::<Bytes>)]
        field55: Bytes,
    },
    /// The ARPC that answers an ARQC, under the issuer's AC key
    Arpc {
        #[command(flatten)]
        transaction: Transaction,
        /// The response code: two characters, or their four hex digits
        #[arg(long, value_name = "CODE", default_value = "00", value_parser = response_code)]
        arc: ResponseCode,
    },
    /// A script command's MAC, under the issuer's MAC key
    ScriptMac {
        #[command(flatten)]
        transaction: Transaction,
        /// The header, Lc and the data, without the MAC. Lc may count the MAC or not
        #[arg(long, value_name = "HEX", value_parser = typed::<Bytes>)]
        command: Bytes,
    },
}

#[derive(Args)]
pub(super) struct Card {
    /// The issuer's master key
    #[arg(long, value_name = "ISSUER_KEY")]
    key: String,
    /// The card's PAN
    #[arg(long, value_name = "DIGITS", value_parser = typed::<Pan>)]
    pan: Pan,
    /// The PAN sequence number
    #[arg(long, value_name = "DIGITS", default_value = "01", value_parser = sequence_number)]
    psn: u8,
    /// 3des or sm4 [default: as tag 9F10 says, or else 3des]
    #[arg(long, value_parser = typed::<Cipher>)]
    cipher: Option<Cipher>,
}

#[derive(Args)]
pub(super) struct Transaction {
    #[command(flatten)]
    card: Card,
    /// The request's, for its ATC and its ARQC
    #[arg(long, value_name = "HEX", value_parser = typed::<Bytes>, required_unless_present_all = ["atc", "arqc"])]
    field55: Option<Bytes>,
    /// Two bytes
    #[arg(long, value_name = "HEX", value_parser = typed::<Bytes>)]
    atc: Option<Bytes>,
    /// Eight bytes [default: tag 9F26]
    #[arg(long, value_name = "HEX", value_parser = typed::<Cryptogram>)]
    arqc: Option<Cryptogram>,
}

impl Operation {
    pub(super) fn compute(&self, steps: &mut Steps) -> Result<Vec<u8>> {
        match self {
            Self::Arqc { card, field55 } => {
                let data = objects(&field55.0)?;
                let input = cryptogram_input(&data).map_err(missing)?;
                let cryptogram = card.keys(&data, steps)?.1.cryptogram(&input);
                steps.note(tr!("input", "输入"), &input);
                if data.get(tags::CRYPTOGRAM).is_some_and(|given| given != cryptogram.0) {
                    warn(tr!("tag 9F26 has another value", "标签 9F26 的值与计算结果不同"));
                }
                Ok(cryptogram.0.into())
            }
            Self::Arpc { transaction, arc } => {
                let (data, arqc) = transaction.data()?;
                Ok(transaction.card.keys(&data, steps)?.1.arpc(arqc, *arc).0.into())
            }
            Self::ScriptMac { transaction, command } => {
                let ((data, arqc), command) = (transaction.data()?, unsecured(&command.0)?);
                let (key, _) = transaction.card.keys(&data, steps)?;
                let keys =
                    ScriptKeys::new(&key, &key, data.read(tags::ATC).map_err(missing)?, arqc);
                Ok(keys.mac(command.header(), &command.data).0.into())
            }
        }
    }
}

impl Card {
    /// The card's key, and the transaction's.
    fn keys(&self, data: &Objects, steps: &mut Steps) -> Result<(Key, SessionKey)> {
        let cipher = self.cipher.or(Iad::of(data).ok().map(|iad| iad.cipher)).unwrap_or_default();
        let master = secret("--key", Key::from_hex(cipher, &self.key))?;
        let factor = CardNumber { pan: self.pan, psn: self.psn }.factor();
        let key = card_key(&master.diversify(factor));
        let session = SessionKey::new(&key, data.read::<Counter>(tags::ATC).map_err(missing)?);
        steps.note(tr!("factor and its complement", "分散因子及其取反"), &factor.doubled());
        steps.note(tr!("card key", "卡片密钥"), key.expose());
        steps.note(tr!("session key", "过程密钥"), session.key().expose());
        Ok((key, session))
    }
}

impl Transaction {
    fn data(&self) -> Result<(Objects, Cryptogram)> {
        let mut data = objects(&self.field55.clone().unwrap_or_default().0)?;
        self.atc.iter().for_each(|atc| data.set(tags::ATC, &atc.0));
        let arqc = self.arqc.map_or_else(|| data.read(tags::CRYPTOGRAM), Ok).map_err(missing)?;
        Ok((data, arqc))
    }
}

/// Field 55 as people paste it: perhaps after its length, and perhaps cut.
fn objects(pasted: &[u8]) -> Result<Objects> {
    let is_length = |(head, rest): &(&[u8], &[u8])| bcd::decode(head) == Some(rest.len() as u64);
    let bytes = pasted.split_at_checked(2).filter(is_length).map_or(pasted, |(_, rest)| rest);
    let mut objects = Objects::default();
    match objects.absorb(bytes) {
        Ok(_) => {}
        Err(cut @ (TlvError::Cut(_) | TlvError::BadTag)) if objects.iter().next().is_some() => {
            let cause = cut.explain(lang());
            warn(tr!(
                "--field55: {cause}; using the objects before it",
                "--field55:{cause}；仅使用其前的数据对象"
            ));
        }
        Err(error) => return Err(Failure::of(Exit::BadInput, &error).at("--field55")),
    }
    Ok(objects)
}

fn unsecured(bytes: &[u8]) -> Result<Command> {
    match bytes.split_first_chunk() {
        Some((&header, [])) => Ok(Command::new(header)),
        Some((&header, [lc, data @ ..]))
            if [data.len(), data.len() + 4].contains(&(*lc).into()) && data.len() < 252 =>
        {
            Ok(Command::new(header).with_data(data))
        }
        _ => Err(Failure::input(tr!(
            "--command: a header, Lc and data that fit one another are needed",
            "--command：需要相互匹配的命令头、Lc 和数据"
        ))),
    }
}

fn missing(what: Missing) -> Failure {
    Failure::of(Exit::BadInput, &what)
}

fn sequence_number(text: &str) -> Result<u8, String> {
    let number = bcd::from_digits::<2>(text).and_then(|digits| bcd::decode(&digits));
    number
        .filter(|&number| number < 100)
        .map(|number| number as u8)
        .ok_or_else(|| tr!("a number from 00 to 99 is needed", "需要 00 至 99 的数字"))
}

fn response_code(text: &str) -> Result<ResponseCode, String> {
    let code = text.as_bytes().try_into().ok().or(pboc_core::hex::decode_array(text).ok());
    code.map(ResponseCode)
        .ok_or_else(|| tr!("two characters, such as 00, are needed", "需要两个字符，如 00"))
}
