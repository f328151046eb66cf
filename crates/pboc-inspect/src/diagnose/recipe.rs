//! How a cryptogram is made, in steps that can each be got wrong.

use pboc_core::{Hex, Lang, say};
use pboc_crypto::{Cipher, Factor, Key, pad};
use pboc_proto::bank::SessionKey;
use pboc_proto::{Counter, Serial};

use super::Cause;

/// From the card's key to the key of one cryptogram.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Derivation {
    None,
    Fold,
    /// The purse's session key. The input is a random number, a counter and two more bytes.
    Session([u8; 8]),
    /// A session key of 16 bytes.
    Long([u8; 8]),
    Xor([u8; 8]),
    Bank(Counter),
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Method {
    Mac,
    /// One block, as in EXTERNAL AUTHENTICATE and the ARPC.
    Encrypt,
    MacOfZeroFilled,
    /// With no padding after a whole block.
    MacOfUnpadded,
    /// Every block under the whole key, and not just the last.
    TripleChain,
}

/// The step at which a key is cut to its left half.
#[derive(Clone, Copy, Debug, PartialEq)]
enum Halved {
    Master,
    CardKey,
    SessionKey,
}

#[derive(Clone, Debug)]
pub(crate) struct Recipe {
    /// In the order in which they are applied.
    pub(crate) factors: Vec<Factor>,
    pub(crate) derivation: Derivation,
    pub(crate) method: Method,
    pub(crate) iv: [u8; 8],
    pub(crate) input: Vec<u8>,
    /// Where the input has the transaction type, and the last two bytes of a counter.
    pub(crate) type_at: Option<usize>,
    pub(crate) counter_at: Option<usize>,
    halved: Option<Halved>,
}

/// A recipe with one mistake in it.
pub(super) struct Mistake {
    pub(super) cause: Cause,
    pub(super) text: String,
    pub(super) recipe: Recipe,
}

impl Recipe {
    pub(crate) fn new(derivation: Derivation, input: Vec<u8>) -> Self {
        let (factors, method) = (Vec::new(), Method::Mac);
        Self {
            factors,
            derivation,
            method,
            iv: [0; 8],
            input,
            type_at: None,
            counter_at: None,
            halved: None,
        }
    }

    pub(crate) fn with_type_at(self, offset: usize) -> Self {
        Self { type_at: Some(offset), ..self }
    }

    pub(crate) fn with_counter_at(self, offset: usize) -> Self {
        Self { counter_at: Some(offset), ..self }
    }

    /// The whole last block.
    pub(super) fn compute(&self, key: &Key) -> Vec<u8> {
        let at = |step, key: Key| match key.expose().first_chunk() {
            Some(&left) if self.halved == Some(step) => Key::single(left),
            _ => key,
        };
        let master = at(Halved::Master, key.clone());
        let key = at(Halved::CardKey, self.factors.iter().fold(master, |key, &f| key.diversify(f)));
        let key = match self.derivation {
            Derivation::None => key,
            Derivation::Fold => key.fold(),
            Derivation::Session(input) => key.session_key(input),
            Derivation::Long(input) => key.diversify(Factor(input)),
            Derivation::Xor(variable) => key.xor_session_key(variable),
            Derivation::Bank(atc) => SessionKey::new(&key, atc).key().clone(),
        };
        self.apply(&at(Halved::SessionKey, key))
    }

    fn apply(&self, key: &Key) -> Vec<u8> {
        let block = key.cipher().block_len();
        let mut blocks = pad(&self.input, block);
        match self.method {
            Method::Mac => {}
            Method::Encrypt => return key.encrypt_zero_filled(&self.input),
            Method::MacOfZeroFilled | Method::MacOfUnpadded => {
                blocks[self.input.len()] &=
                    if self.method == Method::MacOfUnpadded { 0xFF } else { 0 };
                blocks.truncate(self.input.len().next_multiple_of(block));
            }
            Method::TripleChain => {
                return blocks.chunks(block).fold(self.iv.to_vec(), |state, block| {
                    let state = state.iter().chain(std::iter::repeat(&0));
                    key.encrypt_zero_filled(&Vec::from_iter(
                        block.iter().zip(state).map(|(a, b)| a ^ b),
                    ))
                });
            }
        }
        key.mac_of_blocks(&self.iv, &blocks).unwrap_or_default()
    }

    /// The usual mistakes, one at a time.
    pub(super) fn mistakes(&self, context: &Circumstances<'_>, lang: Lang) -> Vec<Mistake> {
        let mut list = List { right: self, mistakes: Vec::new(), lang };
        list.of_diversification(context);
        list.of_keys(context.cipher);
        list.of_counters();
        list.of_input();
        list.mistakes
    }
}

/// What the log shows around a cryptogram.
pub(super) struct Circumstances<'a> {
    pub(super) cipher: Cipher,
    pub(super) serial: Option<Serial>,
    /// The factors that the card's number gives, and those that the PSAM was given.
    pub(super) factors: [&'a [Factor]; 2],
}

struct List<'a> {
    right: &'a Recipe,
    mistakes: Vec<Mistake>,
    lang: Lang,
}

impl List<'_> {
    fn add(&mut self, cause: Cause, text: String, change: impl FnOnce(&mut Recipe)) {
        let mut recipe = self.right.clone();
        change(&mut recipe);
        self.mistakes.push(Mistake { cause, text, recipe });
    }

    fn of_diversification(&mut self, context: &Circumstances<'_>) {
        let ([of_card, of_psam], lang) = (context.factors, self.lang);
        let text = say!(lang, "the key was diversified once too often", "密钥多分散了一次");
        let again = if self.right.factors.is_empty() {
            of_card
        } else {
            &of_card[of_card.len().saturating_sub(1)..]
        };
        self.add(Cause::DiversifiedTooOften, text, |recipe| recipe.factors.extend(again));
        let Some((&last, earlier)) = self.right.factors.split_last() else { return };
        let text = say!(
            lang,
            "the master key was used without diversification",
            "主密钥未经分散就直接使用"
        );
        self.add(Cause::NotDiversified, text, |recipe| recipe.factors.clear());
        let text = say!(lang, "a level of diversification was left out", "少分散了一级");
        self.add(Cause::NotDiversified, text.clone(), |recipe| recipe.factors = earlier.into());
        self.add(Cause::NotDiversified, text, |recipe| recipe.factors = vec![last]);

        let text = say!(lang, "the factors were applied in the wrong order", "分散因子的顺序颠倒");
        self.add(Cause::WrongFactor, text, |recipe| recipe.factors.reverse());
        let mut reversed = last;
        reversed.0.reverse();
        let serial = context.serial.unwrap_or_default().0;
        let windows = serial.windows(8).flat_map(<[u8; 8]>::try_from).map(Factor);
        // A bank card's factor ends in its sequence number, which is often left out or taken as 00.
        let [a, b, c, d, e, f, g, _] = last.0;
        let numbered = [0, 1].map(|psn| Factor([a, b, c, d, e, f, g, psn]));
        let others =
            windows.chain(numbered).chain([reversed]).map(|factor| [earlier, &[factor]].concat());
        for factors in others.chain([of_psam.to_vec()]) {
            let Some(&used) = factors.last() else { continue };
            let text = say!(
                lang,
                "the key was diversified by {used}, not {last}",
                "分散因子用了 {used}，应为 {last}"
            );
            self.add(Cause::WrongFactor, text, |recipe| recipe.factors = factors);
        }
    }

    fn of_keys(&mut self, cipher: Cipher) {
        let lang = self.lang;
        let single = say!(
            lang,
            "single DES under the key's left half was used for 3DES",
            "用密钥左半部分做了单 DES，应为 3DES"
        );
        let (cause, unmade) = match self.right.derivation {
            Derivation::Fold => (
                Cause::NotFolded,
                say!(
                    lang,
                    "the TAC key was not folded (left half XOR right half)",
                    "TAC 密钥未做左右两半异或"
                ),
            ),
            _ => (
                Cause::WrongSessionKey,
                say!(
                    lang,
                    "the card's key was used with no session key",
                    "未生成过程密钥，直接使用了卡片密钥"
                ),
            ),
        };
        self.add(cause, unmade.clone(), |recipe| recipe.derivation = Derivation::None);
        if cause == Cause::NotFolded {
            self.add(cause, unmade, |recipe| recipe.halved = Some(Halved::CardKey));
        }
        for step in [Halved::CardKey, Halved::Master, Halved::SessionKey] {
            if cipher == Cipher::TripleDes {
                self.add(Cause::SingleDes, single.clone(), |recipe| recipe.halved = Some(step));
            }
        }
        let text = say!(lang, "the session key had the wrong length", "过程密钥的长度有误");
        self.add(Cause::WrongSessionKey, text, |recipe| match recipe.derivation {
            Derivation::Session(input) => recipe.derivation = Derivation::Long(input),
            Derivation::Long(input) => recipe.derivation = Derivation::Session(input),
            _ => {}
        });
    }

    fn of_counters(&mut self) {
        let (right, lang) = (self.right, self.lang);
        let mut around = |bytes: &[u8], put: &dyn Fn(&mut Recipe, [u8; 2])| {
            let Some(value) = bytes.first_chunk().copied().map(u16::from_be_bytes) else { return };
            for used in
                [value.wrapping_add(1), value.wrapping_sub(1), value.swap_bytes(), 0, 0x8000]
            {
                let text = say!(
                    lang,
                    "the counter was taken as {used:04X}, not {value:04X}",
                    "交易序号用了 {used:04X}，应为 {value:04X}"
                );
                self.add(Cause::WrongCounter, text, |recipe| put(recipe, used.to_be_bytes()));
            }
        };
        if let Derivation::Session(input) | Derivation::Long(input) = right.derivation {
            for at in [4, 6] {
                around(&input[at..], &|recipe, used| {
                    if let Derivation::Session(input) | Derivation::Long(input) =
                        &mut recipe.derivation
                    {
                        input[at..at + 2].copy_from_slice(&used);
                    }
                });
            }
        }
        if let Derivation::Bank(atc) = right.derivation {
            around(&atc.0.to_be_bytes(), &|recipe, used| {
                recipe.derivation = Derivation::Bank(Counter(u16::from_be_bytes(used)));
            });
        }
        if let Some(at) = right.counter_at {
            around(&right.input[at..], &|recipe, used| {
                recipe.input[at..at + 2].copy_from_slice(&used)
            });
        }
    }

    fn of_input(&mut self) {
        let (right, lang) = (self.right, self.lang);
        if let Some((at, &kind)) = right.type_at.and_then(|at| Some((at, right.input.get(at)?))) {
            for used in (0x00..=0x09).chain(0x20..=0x24).chain([0x31, 0x60, 0x63]) {
                let text = say!(
                    lang,
                    "the transaction type was taken as {used:02X}, not {kind:02X}",
                    "交易类型用了 {used:02X}，应为 {kind:02X}"
                );
                self.add(Cause::WrongType, text, |recipe| recipe.input[at] = used);
            }
        }
        let (random, whole) = match right.derivation {
            Derivation::Session(input) | Derivation::Long(input) => (input, input),
            _ => (right.iv, [0xFF; 8]),
        };
        let [a, b, c, d, ..] = random;
        for iv in [[0; 8], [a, b, c, d, 0, 0, 0, 0], [0, 0, 0, 0, a, b, c, d], whole] {
            let text = say!(
                lang,
                "the IV was {}, not {}",
                "初始向量用了 {}，应为 {}",
                Hex(&iv),
                Hex(&right.iv)
            );
            self.add(Cause::WrongIv, text, |recipe| recipe.iv = iv);
        }
        let text = say!(
            lang,
            "a whole last block got no block of padding",
            "数据恰为整块时未再补一块填充"
        );
        self.add(Cause::WrongPadding, text, |recipe| recipe.method = Method::MacOfUnpadded);
        let text = say!(lang, "the data was padded with zeros and no 80", "填充只补了 00，缺少 80");
        self.add(Cause::WrongPadding, text, |recipe| recipe.method = Method::MacOfZeroFilled);
        let text = say!(lang, "the data was padded twice", "数据被填充了两次");
        self.add(Cause::WrongPadding, text, |recipe| recipe.input = pad(&recipe.input, 8));
        let text = say!(
            lang,
            "every block was chained under 3DES, not just the last",
            "每个分组都用了 3DES，应只有最后一个"
        );
        self.add(Cause::WrongChaining, text, |recipe| recipe.method = Method::TripleChain);
    }
}
