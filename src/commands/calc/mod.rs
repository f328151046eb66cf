//! `pboc calc`: the DES and SM4 calculator.

mod bank;

use clap::{Args, Subcommand};
use pboc_core::Hex;
use pboc_crypto::{Cipher, Factor, Key, pad};
use serde_json::json;

use crate::args::{Bytes, secret, typed};
use crate::context::tr;
use crate::report::{Exit, Failure, Report, Result};

#[derive(Args)]
pub(crate) struct Calc {
    #[command(subcommand)]
    operation: Operation,
    /// Show each step
    #[arg(short, long, global = true)]
    verbose: bool,
}

#[derive(Subcommand)]
enum Operation {
    /// A card's key from a master key
    Diversify {
        #[command(flatten)]
        key: KeyArg,
        /// 8 bytes, such as the end of a serial number. Repeat it for more levels, the highest first
        #[arg(long = "factor", value_name = "HEX", required = true, value_parser = typed::<Factor>)]
        factors: Vec<Factor>,
    },
    /// A transaction's session key from a card's key
    SessionKey {
        #[command(flatten)]
        key: KeyArg,
        /// 8 bytes: the random number, the counter, and 8000 or the end of the terminal counter
        #[arg(long, value_name = "HEX", value_parser = typed::<Factor>)]
        data: Factor,
    },
    /// The 4-byte MAC of unpadded data
    Mac {
        #[command(flatten)]
        input: Input,
        /// Filled with zeros to a block [default: zeros]
        #[arg(long, value_name = "HEX", value_parser = typed::<Bytes>)]
        iv: Option<Bytes>,
    },
    /// A TAC: the MAC under the two halves of a card's TAC key XORed together
    Tac(Input),
    /// Encrypt whole blocks in ECB mode
    Encrypt(Input),
    /// Decrypt whole blocks in ECB mode
    Decrypt(Input),
    #[command(flatten)]
    Bank(bank::Operation),
}

#[derive(Args)]
struct KeyArg {
    /// 16 bytes, or 8 for single DES
    #[arg(long, value_name = "HEX")]
    key: String,
    /// 3des or sm4
    #[arg(long, default_value = "3des", value_parser = typed::<Cipher>)]
    cipher: Cipher,
}

#[derive(Args)]
struct Input {
    #[command(flatten)]
    key: KeyArg,
    /// The input
    #[arg(long, value_name = "HEX", value_parser = typed::<Bytes>)]
    data: Bytes,
}

/// The named values on the way to a result.
#[derive(Default)]
struct Steps(Vec<(String, String)>);

impl Steps {
    fn note(&mut self, name: String, value: &[u8]) {
        self.0.push((name, Hex(value).to_string()));
    }
}

impl Calc {
    pub(super) fn run(self) -> Result<Report> {
        let mut steps = Steps::default();
        let result = Hex(&self.operation.compute(&mut steps)?).to_string();
        if !self.verbose {
            return Ok(Report::new(json!({ "result": result }), result.clone()));
        }
        let text: String =
            steps.0.iter().map(|(name, value)| format!("{name}: {value}\n")).collect();
        let steps: Vec<_> =
            steps.0.iter().map(|(name, value)| json!({ "name": name, "value": value })).collect();
        Ok(Report::new(json!({ "result": result, "steps": steps }), text + &result))
    }
}

impl Operation {
    fn compute(&self, steps: &mut Steps) -> Result<Vec<u8>> {
        let partial_block = |error| Failure::of(Exit::BadInput, &error).at("--data");
        Ok(match self {
            Self::Bank(operation) => operation.compute(steps)?,
            Self::Diversify { key, factors } => factors
                .iter()
                .fold(key.parse()?, |key, &factor| diversify(&key, factor, steps))
                .expose()
                .to_vec(),
            Self::SessionKey { key, data } => {
                steps.note(tr!("input", "输入"), &data.0);
                key.parse()?.session_key(data.0).expose().to_vec()
            }
            Self::Mac { input, iv } => {
                mac(&input.key.parse()?, &iv.clone().unwrap_or_default().0, &input.data.0, steps)?
            }
            Self::Tac(input) => {
                let folded = input.key.parse()?.fold();
                steps.note(tr!("folded key", "左右异或后的密钥"), folded.expose());
                mac(&folded, &[], &input.data.0, steps)?
            }
            Self::Encrypt(input) => {
                input.key.parse()?.encrypt(&input.data.0).map_err(partial_block)?
            }
            Self::Decrypt(input) => {
                input.key.parse()?.decrypt(&input.data.0).map_err(partial_block)?.to_vec()
            }
        })
    }
}

impl KeyArg {
    fn parse(&self) -> Result<Key> {
        secret("--key", Key::from_hex(self.cipher, &self.key))
    }
}

fn diversify(key: &Key, factor: Factor, steps: &mut Steps) -> Key {
    let derived = key.diversify(factor);
    steps.note(tr!("factor and its complement", "分散因子及其取反"), &factor.doubled());
    steps.note(tr!("encrypted", "加密结果"), derived.expose());
    derived
}

fn mac(key: &Key, iv: &[u8], data: &[u8], steps: &mut Steps) -> Result<Vec<u8>> {
    let block_len = key.cipher().block_len();
    if iv.len() > block_len {
        return Err(Failure::input(tr!(
            "--iv: an IV has at most {block_len} bytes",
            "--iv：初始向量最多 {block_len} 字节"
        )));
    }
    let padded = pad(data, block_len);
    steps.note(tr!("padded data", "填充后的数据"), &padded);
    let chaining =
        Key::new(key.cipher(), &key.expose()[..block_len]).unwrap_or_else(|_| key.clone());
    let mut state = iv.to_vec();
    for (number, block) in (1..).zip(padded.chunks(block_len)) {
        state = chaining.mac_of_blocks(&state, block).unwrap_or_default();
        steps.note(tr!("after block {number}", "第 {number} 块之后"), &state);
    }
    if key.expose().len() > block_len {
        let last = key.mac_of_blocks(iv, &padded).unwrap_or_default();
        steps.note(
            tr!(
                "decrypted under the right half, encrypted under the left",
                "右半部解密、左半部加密之后"
            ),
            &last,
        );
    }
    Ok(key.mac_with_iv(iv, data).0.to_vec())
}
