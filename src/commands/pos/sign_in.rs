//! `pboc pos sign-in`.

use clap::{Args, ValueEnum};
use pboc_core::{Explain, hex};
use pboc_crypto::{Cipher, Key};
use pboc_proto::bank::pos::KeyScheme;
use serde_json::json;

use super::Pos;
use super::memory::{Memory, Setup};
use crate::args::{address, secret};
use crate::context::{lang, tr};
use crate::report::{Failure, Report, Result, warn};

#[derive(Args)]
pub(crate) struct SignIn {
    /// The host's POS port. This and the next four are kept for later sign-ins
    #[arg(long, value_name = "HOST:PORT", value_parser = host)]
    host: Option<String>,
    /// Field 41. A number is filled to 8 digits with zeros
    #[arg(long, value_name = "ID", value_parser = identifier::<8>)]
    terminal: Option<String>,
    /// Field 42. A number is filled to 15 digits with zeros [default: all zeros]
    #[arg(long, value_name = "ID", value_parser = identifier::<15>)]
    merchant: Option<String>,
    /// The five bytes before the header [default: 6000000000]
    #[arg(long, value_name = "HEX", value_parser = bytes::<5>)]
    tpdu: Option<[u8; 5]>,
    /// The six bytes before the message type [default: 603100000000]
    #[arg(long, value_name = "HEX", value_parser = bytes::<6>)]
    header: Option<[u8; 6]>,
    /// The terminal's master key, of 8 or 16 bytes. It is not kept
    #[arg(long, env = "PBOC_POS_KEY", hide_env_values = true, value_name = "HEX")]
    key: String,
    /// The working keys to ask for
    #[arg(long, default_value = "double")]
    keys: Keys,
}

#[derive(Clone, Copy, ValueEnum)]
enum Keys {
    /// Single-length (network code 001)
    Single,
    /// Double-length (003)
    Double,
    /// Double-length, and one that encrypts track data (004)
    Track,
}

fn host(text: &str) -> Result<String, String> {
    address(text).map(|_| text.into())
}

fn identifier<const LENGTH: usize>(text: &str) -> Result<String, String> {
    let is_number = !text.is_empty() && text.bytes().all(|byte| byte.is_ascii_digit());
    let filled = if is_number { format!("{text:0>LENGTH$}") } else { text.into() };
    if filled.len() != LENGTH || !filled.bytes().all(|byte| byte.is_ascii_graphic()) {
        return Err(tr!("it has {LENGTH} digits or letters", "应为 {LENGTH} 位数字或字母"));
    }
    Ok(filled)
}

fn bytes<const N: usize>(text: &str) -> Result<[u8; N], String> {
    hex::decode_array(text).map_err(|error| error.explain(lang()))
}

impl SignIn {
    /// The terminal's memory, with the settings that this command changes.
    pub(super) fn configure(&self, kept: Option<Memory>) -> Result<Memory> {
        let mut memory = match kept {
            Some(memory) => memory,
            None => Memory::new(self.first_setup()?),
        };
        let old = memory.setup.clone();
        let setup = Setup {
            host: self.host.clone().unwrap_or(old.host),
            terminal: self.terminal.clone().unwrap_or(old.terminal),
            merchant: self.merchant.clone().unwrap_or(old.merchant),
            tpdu: self.tpdu.unwrap_or(old.tpdu),
            header: self.header.unwrap_or(old.header),
        };
        let is_another =
            setup.terminal != memory.setup.terminal || setup.merchant != memory.setup.merchant;
        if is_another && !memory.slips.is_empty() {
            return Err(Failure::input(tr!(
                "this home's terminal has an open batch: settle it first, or use another --home",
                "此目录的终端有未结算的批次：请先结算，或用 --home 指定其他目录"
            )));
        }
        memory.setup = setup;
        Ok(memory)
    }

    fn first_setup(&self) -> Result<Setup> {
        let (Some(host), Some(terminal)) = (self.host.clone(), self.terminal.clone()) else {
            return Err(Failure::input(tr!(
                "the first sign-in needs --host and --terminal",
                "首次签到需要 --host 和 --terminal"
            )));
        };
        Ok(Setup {
            host,
            terminal,
            merchant: "0".repeat(15),
            tpdu: [0x60, 0, 0, 0, 0],
            header: [0x60, 0x31, 0, 0, 0, 0],
        })
    }

    pub(super) fn run(self, pos: &mut Pos) -> Result<Report> {
        let master = secret("--key", Key::from_hex(Cipher::TripleDes, &self.key))?;
        let scheme = match self.keys {
            Keys::Single => KeyScheme::Single,
            Keys::Double => KeyScheme::Double,
            Keys::Track => KeyScheme::DoubleWithTrackKey,
        };
        pos.acquirer.sign_in(scheme, &master)?;
        // Without them the terminal still sells online, with the kernel's own settings.
        if let Err(failure) = pos.acquirer.download_keys() {
            warn(failure.at(tr!("no new CA keys", "未能下载认证中心公钥")).message);
        }
        if let Err(failure) = pos.acquirer.download_applications() {
            warn(failure.at(tr!("no new AID parameters", "未能下载 AID 参数")).message);
        }
        pos.send_due_or_warn(Ok(()));

        let Memory { setup, batch, authorities, applications, .. } = &pos.acquirer.memory;
        let (terminal, keys, aids) = (&setup.terminal, authorities.len(), applications.len());
        let text = tr!(
            "Terminal {terminal} has signed in, for batch {batch}. CA keys: {keys}. AIDs: {aids}",
            "终端 {terminal} 已签到，批次号 {batch}。认证中心公钥 {keys} 个，AID {aids} 个"
        );
        Ok(Report::new(
            json!({ "terminal": terminal, "batch": batch, "ca_keys": keys, "aids": aids }),
            text,
        ))
    }
}
