//! Arguments that several commands take.

use std::io::IsTerminal;
use std::net::{Ipv4Addr, SocketAddr, ToSocketAddrs};
use std::str::FromStr;
use std::time::Duration;

use clap::Args;
use pboc_core::{Amount, Explain, hex};
use pboc_crypto::Pin;
use pboc_proto::Serial;
use pboc_terminal::{Decline, Error};

use crate::context::{is_for_page, lang, tr};
use crate::report::{Exit, Failure, Result};

/// A `value_parser` whose complaint is in the language of this run. The parser's own message
/// repeats the value, so a secret goes through [`secret`] instead.
pub(crate) fn typed<T: FromStr<Err: Explain>>(text: &str) -> Result<T, String> {
    text.parse().map_err(|error: T::Err| error.explain(lang()))
}

pub(crate) fn seconds(text: &str) -> Result<Duration, String> {
    let time = text.parse().ok().and_then(|seconds| Duration::try_from_secs_f64(seconds).ok());
    time.ok_or_else(|| tr!("give a number of seconds, such as 1.5", "请给出秒数，如 1.5"))
}

/// `HOST:PORT`, or a port of 127.0.0.1.
pub(crate) fn address(text: &str) -> Result<SocketAddr, String> {
    let local =
        text.trim_start_matches(':').parse().map(|port: u16| (Ipv4Addr::LOCALHOST, port).into());
    local.ok().or_else(|| text.to_socket_addrs().ok()?.min()).ok_or_else(|| {
        tr!("an address such as 127.0.0.1:8025 is needed", "需要形如 127.0.0.1:8025 的地址")
    })
}

pub(crate) fn positive(amount: Amount) -> Result<Amount> {
    let amount = Some(amount).filter(|&amount| amount > Amount::ZERO);
    amount.ok_or_else(|| Failure::input(tr!("the amount must be more than 0", "金额必须大于 0")))
}

/// Parses a PIN or a key, and names only the flag if it is wrong.
pub(crate) fn secret<T, E: Explain>(flag: &str, parsed: Result<T, E>) -> Result<T> {
    parsed.map_err(|error| Failure::of(Exit::BadInput, &error).at(flag))
}

/// Any number of bytes, typed as hex.
#[derive(Clone, Debug, Default)]
pub(crate) struct Bytes(pub(crate) Vec<u8>);

impl FromStr for Bytes {
    type Err = hex::HexError;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        hex::decode(text).map(Self)
    }
}

#[derive(Args)]
pub(crate) struct PinArg {
    /// The card's PIN [default: a hidden prompt, if the card asks for it]
    #[arg(long, env = "PBOC_PIN", hide_env_values = true, value_name = "DIGITS")]
    pin: Option<String>,
}

impl PinArg {
    pub(crate) fn given(&self) -> Result<Option<Pin>> {
        self.pin
            .as_deref()
            .filter(|pin| !pin.is_empty())
            .map(|pin| secret("--pin", pin.parse()))
            .transpose()
    }

    pub(crate) fn required(&self) -> Result<Pin> {
        self.given()?.map_or_else(|| prompt_pin("--pin", &tr!("PIN: ", "PIN：")), Ok)
    }

    /// Runs an operation, and runs it again with a prompted PIN if the card wants one.
    pub(crate) fn attempt<T>(
        &self,
        mut operation: impl FnMut(Option<&Pin>) -> Result<T, Error>,
    ) -> Result<Result<T, Error>> {
        let given = self.given()?;
        Ok(match operation(given.as_ref()) {
            Err(Error::Declined(Decline::PinNeeded)) if given.is_none() => {
                operation(Some(&self.required()?))
            }
            result => result,
        })
    }
}

#[derive(Args, Default)]
pub(crate) struct SerialArg {
    /// The card's serial number, if it has no file for it, or is blocked and does not show it
    #[arg(long, value_name = "DIGITS", value_parser = crate::commands::serial)]
    serial: Option<Serial>,
}

impl SerialArg {
    pub(crate) fn given(&self) -> Option<Serial> {
        self.serial
    }
}

#[derive(Args)]
pub(crate) struct NewPin {
    /// The new PIN [default: a hidden prompt]
    #[arg(long, env = "PBOC_NEW_PIN", hide_env_values = true, value_name = "DIGITS")]
    new_pin: Option<String>,
}

impl NewPin {
    pub(crate) fn required(&self) -> Result<Pin> {
        if let Some(pin) = &self.new_pin {
            return secret("--new-pin", pin.parse());
        }
        let pin = prompt_pin("--new-pin", &tr!("New PIN: ", "新 PIN："))?;
        let again = prompt_pin("--new-pin", &tr!("New PIN again: ", "再次输入新 PIN："))?;
        if pin == again {
            Ok(pin)
        } else {
            Err(Failure::input(tr!("the two PINs differ", "两次输入的 PIN 不同")))
        }
    }
}

/// Reads a PIN without showing it. A script has nobody to ask, and is told of `flag`.
pub(crate) fn prompt_pin(flag: &str, prompt: &str) -> Result<Pin> {
    if is_for_page() {
        return Err(Failure::input(tr!("a PIN is needed", "需要 PIN")));
    }
    if !std::io::stdin().is_terminal() {
        return Err(Failure::input(tr!(
            "a PIN is needed: give it with {flag}",
            "需要 PIN：请用 {flag} 提供"
        )));
    }
    secret("PIN", rpassword::prompt_password(prompt)?.parse())
}

/// A shell stops a background job that reads the keyboard, and a server must go on.
pub(crate) fn await_foreground() {
    #[cfg(unix)]
    while rustix::termios::tcgetpgrp(std::io::stdin())
        .is_ok_and(|it| it != rustix::process::getpgrp())
    {
        std::thread::sleep(std::time::Duration::from_millis(200));
    }
}
